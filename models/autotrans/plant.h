/* Engine, torque converter and vehicle. The equations are in docs/models.md.
   The operations are in the order of the Python model, so that the two round alike. */
#ifndef PLANT_H
#define PLANT_H

#include "shift_logic.h"

#define LEAST_RPM 600.0
#define MOST_RPM 6000.0

/* Dormand-Prince 5: row s weighs the slopes up to stage s, and the last row gives the step. */
static const double TABLEAU[6][6] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};

typedef struct {
    double N, W; /* Engine and wheel speed in rpm. */
    int e, c;    /* The table segments last used. */
} Plant;

/* `v` holds the inputs and parameters, indexed as in constants.h. */
static double mph_per_rpm(const double *v) { return 2 * 3.141592653589793 * v[WHEEL_RADIUS] * 60 / 5280; }

static double limited(double rpm) { return rpm < LEAST_RPM ? LEAST_RPM : rpm > MOST_RPM ? MOST_RPM : rpm; }

static double on_segment(const double *breakpoints, double low, double high, double x) {
    return low + (high - low) / (breakpoints[1] - breakpoints[0]) * (x - breakpoints[0]);
}

static void advance(Plant *p, const double *v, int gear, double h) {
    const int rpms = LENGTH(engine_rpm), throttles = LENGTH(engine_throttle);
    const double *slips = converter_speed_ratio, *k = converter_k_factor, *ratios = converter_torque_ratio;
    const double drive = v[GEAR_RATIO_1 + gear - 1] * v[FINAL_DRIVE], to_mph = mph_per_rpm(v);
    double dN[6], dW[6], n = p->N, w = p->W;
    for (int stage = 0; stage < 6; stage++) {
        double slip = drive * w / n, speed = w * to_mph;
        int e = p->e = segment(engine_rpm, rpms, n, p->e);
        int c = p->c = segment(slips, LENGTH(converter_speed_ratio), slip, p->c);
        double below = look_up(engine_throttle, throttles, engine_torque + e, rpms, v[THROTTLE]);
        double above = look_up(engine_throttle, throttles, engine_torque + e + 1, rpms, v[THROTTLE]);
        double root = n / on_segment(slips + c, k[c], k[c + 1], slip), impeller = root * root;
        double acceleration = (on_segment(engine_rpm + e, below, above, n) - impeller) * (1 / v[ENGINE_INERTIA]);
        double load = ((w > 0) - (w < 0)) * (v[ROLLING_LOAD] + v[BRAKE] + v[AERO_LOAD] * (speed * speed));
        dN[stage] = (n <= LEAST_RPM && acceleration < 0) || (n >= MOST_RPM && acceleration > 0) ? 0 : acceleration;
        dW[stage] = (drive * on_segment(slips + c, ratios[c], ratios[c + 1], slip) * impeller - load) * (1 / v[VEHICLE_INERTIA]);
        n = p->N, w = p->W;
        for (int j = 0; j <= stage; j++) {
            n += h * TABLEAU[stage][j] * dN[j];
            w += h * TABLEAU[stage][j] * dW[j];
        }
        n = limited(n);
    }
    p->N = n, p->W = w;
}

#endif
