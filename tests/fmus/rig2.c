/* An FMI 2 test FMU: dx/dt = (u - x)/tau, y = u, and a fault that strikes when u passes `trip`. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fmi2Functions.h"

enum { U, X, DER_X, Y, TAU, TRIP, DOUBLED, REALS };
enum { FAULT, MODE, CROSSINGS, TICKS, FLAG, NOT_FLAG, MODE_OUT, INTEGERS };
enum { NONE, CRASH, HANG, EXIT, DISCARD, STOP, ERROR, ABORT, NOT_A_NUMBER, WEAR_OUT, ONCE_ONLY, FATAL };

typedef struct {
    double r[REALS], time;
    int i[INTEGERS], above, stopped;
    fmi2CallbackLogger log;
} Rig;

static Rig *update(Rig *m) {
    m->r[DER_X] = (m->r[U] - m->r[X]) / m->r[TAU];
    m->r[Y] = m->r[U], m->r[DOUBLED] = 2 * m->r[X];
    m->i[NOT_FLAG] = !m->i[FLAG], m->i[MODE_OUT] = m->i[MODE];
    return m;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    if (getenv("RIG_USED")) return NULL;
    Rig *m = calloc(1, sizeof *m);
    m->r[TAU] = 1, m->r[TRIP] = 0.7, m->i[MODE] = 1, m->log = functions->logger;
    puts("the rig chats");
    fclose(fopen("rig.log", "w"));
    return m;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Rig *m = c;
    if (m->i[FAULT] == ONCE_ONLY) setenv("RIG_USED", "1", 1);
    if (m->i[FAULT] == WEAR_OUT) { /* The third run in a process crashes, whatever its input. */
        const char *runs = getenv("RIG_RUNS");
        if (runs && *runs == '2') raise(SIGSEGV);
        setenv("RIG_RUNS", runs ? "2" : "1", 1);
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real h, fmi2Boolean no_rollback) {
    Rig *m = c;
    m->time = time;
    if (m->r[U] > m->r[TRIP] && time > 0.45) switch (m->i[FAULT]) {
        case CRASH: raise(SIGSEGV); break;
        case HANG: for (;;) pause();
        case EXIT: exit(0);
        case ABORT: abort();
        case STOP: m->stopped = 1; return fmi2Discard;
        case DISCARD: return fmi2Discard;
        case FATAL: return fmi2Fatal;
        case ERROR: m->log(NULL, "rig", fmi2Error, "error", "valve %d is stuck", 7); return fmi2Error;
        case NOT_A_NUMBER: m->r[X] = NAN;
    }
    m->r[X] = m->r[U] + (m->r[X] - m->r[U]) * exp(-h / m->r[TAU]);
    return fmi2OK;
}

/* Model exchange counts state events (x passes 0.5) and time events (every 0.25 s). */
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    Rig *m = c;
    m->i[CROSSINGS] += (m->r[X] > 0.5) != m->above;
    m->above = m->r[X] > 0.5;
    m->i[TICKS] += m->time >= 0.25 * (m->i[TICKS] + 1);
    *info = (fmi2EventInfo){.nextEventTimeDefined = 1, .nextEventTime = 0.25 * (m->i[TICKS] + 1)};
    info->terminateSimulation = m->i[FAULT] == STOP && m->time > 0.45;
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    Rig *m = c;
    dx[0] = update(m)->r[DER_X];
    return m->i[FAULT] == ERROR && m->time > 0.45 ? fmi2Error : fmi2OK;
}

#define M ((Rig *)c)
#define DO(statement) { statement; return fmi2OK; }
#define EACH(statement) DO(for (size_t k = 0; k < n; k++) statement)
#define REFS fmi2Component c, const fmi2ValueReference vr[], size_t n
fmi2Status fmi2GetReal(REFS, fmi2Real v[]) EACH(v[k] = update(c)->r[vr[k]])
fmi2Status fmi2SetReal(REFS, const fmi2Real v[]) EACH(M->r[vr[k]] = v[k])
fmi2Status fmi2GetInteger(REFS, fmi2Integer v[]) EACH(v[k] = update(c)->i[vr[k]])
fmi2Status fmi2SetInteger(REFS, const fmi2Integer v[]) EACH(M->i[vr[k]] = v[k])
fmi2Status fmi2GetBoolean(REFS, fmi2Boolean v[]) EACH(v[k] = update(c)->i[vr[k]])
fmi2Status fmi2SetBoolean(REFS, const fmi2Boolean v[]) EACH(M->i[vr[k]] = v[k])
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind s, fmi2Boolean *v) DO(*v = M->stopped)
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind s, fmi2Real *v) DO(*v = M->time)
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) DO(M->time = time)
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) DO(x[0] = M->r[X])
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) DO(M->r[X] = x[0])
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) DO(z[0] = M->r[X] - 0.5)
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) DO(x[0] = 1)
void fmi2FreeInstance(fmi2Component c) { free(c); }
