/* The transmission's shift logic in portable C99, without allocation or library calls. */
#ifndef SHIFT_LOGIC_H
#define SHIFT_LOGIC_H

#include "constants.h" /* Generated from constants.toml. */

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))
#define TICKS_TO_SHIFT 2

typedef enum { STEADY, UPSHIFTING, DOWNSHIFTING } ShiftMode;
typedef struct {
    int gear;
    ShiftMode mode;
    int waited;
} Shifter;

static const Shifter FIRST_GEAR = {1, STEADY, 0};

/* The segment that holds x, or the outermost one, which is extrapolated. */
static int segment(const double *breakpoints, int length, double x, int guess) {
    while (guess > 0 && x < breakpoints[guess]) guess--;
    while (guess < length - 2 && x >= breakpoints[guess + 1]) guess++;
    return guess;
}

/* The entries of the table lie `stride` apart. */
static double look_up(const double *breakpoints, int length, const double *table, int stride, double x) {
    int i = segment(breakpoints, length, x, 0);
    double share = (x - breakpoints[i]) / (breakpoints[i + 1] - breakpoints[i]);
    return table[i * stride] + share * (table[(i + 1) * stride] - table[i * stride]);
}

/* The state after one tick, which is due every 0.04 s. */
static Shifter tick(Shifter s, double speed, double throttle, double up_scale, double down_scale) {
    double up = 1e300, down = -1e300;
    int columns = LENGTH(upshift_throttle);
    if (s.gear < 4) up = up_scale * look_up(upshift_throttle, columns, upshift_speed + (s.gear - 1) * columns, 1, throttle);
    columns = LENGTH(downshift_throttle);
    if (s.gear > 1)
        down = down_scale * look_up(downshift_throttle, columns, downshift_speed + (s.gear - 2) * columns, 1, throttle);

    if (s.mode == STEADY) {
        s.mode = speed > up ? UPSHIFTING : speed < down ? DOWNSHIFTING : STEADY;
        s.waited = 0;
    } else if (s.mode == UPSHIFTING ? speed < up : speed > down) {
        s.mode = STEADY;
    } else if (++s.waited >= TICKS_TO_SHIFT) {
        s.gear += s.mode == UPSHIFTING ? 1 : -1;
        s.mode = STEADY;
    }
    return s;
}

#endif
