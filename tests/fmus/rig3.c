/* An FMI 3 test FMU with arrays: dx[i]/dt = gain[i] * u[i], negated while `reverse`, and twice = 2n. */
#include <stdlib.h>

#include "fmi3Functions.h"

enum { TIME, U, X, DER_X, GAIN, ARRAYS };
typedef struct {
    double a[ARRAYS][2];
    float stop;
    fmi3Int8 n;
    bool reverse;
} Rig;

static Rig *update(Rig *m) {
    for (int i = 0; i < 2; i++) m->a[DER_X][i] = (m->reverse ? -1 : 1) * m->a[GAIN][i] * m->a[U][i];
    return m;
}

static Rig *create(void) {
    Rig *m = calloc(1, sizeof *m);
    m->a[GAIN][0] = 1, m->a[GAIN][1] = 10, m->stop = 99;
    return m;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible,
    bool logging, bool events, bool early, const fmi3ValueReference required[], size_t count,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback between) { return create(); }
fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, bool visible,
    bool logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) { return create(); }

fmi3Status fmi3DoStep(fmi3Instance c, double time, double h, bool no_rollback, bool *event, bool *terminate,
                      bool *early, double *reached) {
    Rig *m = update(c);
    for (int i = 0; i < 2; i++) m->a[X][i] += h * m->a[DER_X][i];
    *event = *early = false, *reached = time + h, *terminate = *reached >= m->stop;
    return fmi3OK;
}

#define M ((Rig *)c)
#define DO(statement) { statement; return fmi3OK; }
#define EACH(statement) DO(for (size_t k = 0; k < n; k++) statement)
#define REFS fmi3Instance c, const fmi3ValueReference vr[], size_t count
fmi3Status fmi3GetFloat64(REFS, double v[], size_t n) EACH(v[k] = update(c)->a[vr[k / 2]][k % 2])
fmi3Status fmi3SetFloat64(REFS, const double v[], size_t n) EACH(M->a[vr[k / 2]][k % 2] = v[k])
fmi3Status fmi3SetFloat32(REFS, const float v[], size_t n) DO(M->stop = v[0])
fmi3Status fmi3SetInt8(REFS, const fmi3Int8 v[], size_t n) DO(M->n = v[0])
fmi3Status fmi3GetInt64(REFS, fmi3Int64 v[], size_t n) DO(v[0] = 2 * M->n)
fmi3Status fmi3SetBoolean(REFS, const bool v[], size_t n) DO(M->reverse = v[0])
fmi3Status fmi3GetContinuousStates(fmi3Instance c, double x[], size_t n) EACH(x[k] = M->a[X][k])
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const double x[], size_t n) EACH(M->a[X][k] = x[k])
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, double dx[], size_t n) EACH(dx[k] = update(c)->a[DER_X][k])
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, double x[], size_t n) EACH(x[k] = 1)
void fmi3FreeInstance(fmi3Instance c) { free(c); }
