/* The transmission as an FMI 2.0 co-simulation FMU. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "plant.h"

#define SOLVER_STEP 0.01
#define STEPS_PER_TICK 4
#define SAME_INSTANT 1e-9

typedef struct {
    double values[VARIABLE_COUNT];
    Plant plant;
    Shifter shifter;
    double start, now; /* `now` counts from the start. */
    long steps;
    int tick_due, initialized;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

static fmi2Status refuse(fmi2Component c, const char *reason) {
    Instance *m = c;
    if (m->logger) m->logger(m->environment, m->name, fmi2Error, "logStatusError", "%s", reason);
    return fmi2Error;
}

static void start_plant(Instance *m) {
    m->plant.N = limited(m->values[INITIAL_RPM]);
    m->plant.W = m->values[INITIAL_SPEED] / mph_per_rpm(m->values);
}

static double speed(const Instance *m) { return m->plant.W * mph_per_rpm(m->values); }

/* A tick reads the throttle of its own instant, which is set after the step that reaches it.
   It therefore takes effect when the next step begins, and until then is only previewed. */
static Shifter ticked(const Instance *m) {
    const double *v = m->values;
    return m->tick_due ? tick(m->shifter, speed(m), v[THROTTLE], v[UPSHIFT_SCALE], v[DOWNSHIFT_SCALE]) : m->shifter;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    Instance *m = c;
    memcpy(m->values, START_VALUES, sizeof m->values);
    m->shifter = FIRST_GEAR;
    m->start = m->now = 0;
    m->steps = m->tick_due = m->initialized = 0;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    if (!name || !guid || !functions || type != fmi2CoSimulation || strcmp(guid, MODEL_GUID)) return NULL;
    Instance *m = calloc(1, sizeof *m + strlen(name) + 1);
    if (!m) return NULL;
    strcpy(m->name, name);
    m->logger = functions->logger;
    m->environment = functions->componentEnvironment;
    fmi2Reset(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    ((Instance *)c)->start = start;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    start_plant(c);
    ((Instance *)c)->initialized = 1;
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t count, const fmi2Real value[]) {
    Instance *m = c;
    for (size_t i = 0; i < count; i++) {
        int is_input = vr[i] == THROTTLE || vr[i] == BRAKE;
        if (!is_input && (vr[i] < FIRST_PARAMETER || vr[i] >= VARIABLE_COUNT || m->initialized))
            return refuse(m, "only inputs can be set, and parameters before the simulation starts");
        m->values[vr[i]] = value[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Real value[]) {
    Instance *m = c;
    if (!m->initialized) start_plant(m);
    for (size_t i = 0; i < count; i++) {
        if (vr[i] >= VARIABLE_COUNT || vr[i] == GEAR) return refuse(m, "no such real variable");
        value[i] = vr[i] == SPEED ? speed(m) : vr[i] == RPM ? m->plant.N : m->values[vr[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Integer value[]) {
    for (size_t i = 0; i < count; i++) {
        if (vr[i] != GEAR) return refuse(c, "no such integer variable");
        value[i] = ticked(c).gear;
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real size, fmi2Boolean no_rollback) {
    Instance *m = c;
    const double end = time + size - m->start;
    if (!m->initialized) return refuse(m, "the FMU is not initialized");
    if (!(size >= 0 && isfinite(end) && fabs(time - m->start - m->now) < 1e-6))
        return refuse(m, "a step must go forward from where the last one ended");
    while (end - m->now > SAME_INSTANT) {
        double boundary = (m->steps + 1) * SOLVER_STEP, h = end - m->now;
        m->shifter = ticked(m);
        m->tick_due = 0;
        if (end >= boundary - SAME_INSTANT) {
            h = m->now == m->steps * SOLVER_STEP ? SOLVER_STEP : boundary - m->now;
            m->now = boundary;
            m->tick_due = ++m->steps % STEPS_PER_TICK == 0;
        } else {
            m->now = end;
        }
        advance(&m->plant, m->values, m->shifter.gear, h);
    }
    return fmi2OK;
}

/* The rest of the interface: nothing to do, no variable of that type, or a capability not declared. */
#define ACCEPT { return fmi2OK; }
#define NONE { return count ? refuse(c, "no such variable") : fmi2OK; }
#define LACKING { return refuse(c, "this function is not supported"); }
#define NO_STATUS { return fmi2Discard; }
#define REFERENCES const fmi2ValueReference vr[], size_t count

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String names[]) ACCEPT
fmi2Status fmi2EnterInitializationMode(fmi2Component c) ACCEPT
fmi2Status fmi2Terminate(fmi2Component c) ACCEPT
fmi2Status fmi2GetBoolean(fmi2Component c, REFERENCES, fmi2Boolean value[]) NONE
fmi2Status fmi2GetString(fmi2Component c, REFERENCES, fmi2String value[]) NONE
fmi2Status fmi2SetInteger(fmi2Component c, REFERENCES, const fmi2Integer value[]) NONE
fmi2Status fmi2SetBoolean(fmi2Component c, REFERENCES, const fmi2Boolean value[]) NONE
fmi2Status fmi2SetString(fmi2Component c, REFERENCES, const fmi2String value[]) NONE
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) LACKING
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) LACKING
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) LACKING
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) LACKING
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) LACKING
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) LACKING
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, REFERENCES, const fmi2ValueReference known[], size_t knowns,
                                        const fmi2Real seed[], fmi2Real result[]) LACKING
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, REFERENCES, const fmi2Integer order[], const fmi2Real value[]) LACKING
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, REFERENCES, const fmi2Integer order[], fmi2Real value[]) LACKING
fmi2Status fmi2CancelStep(fmi2Component c) LACKING
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) NO_STATUS
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) NO_STATUS
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) NO_STATUS
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) NO_STATUS
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) NO_STATUS
