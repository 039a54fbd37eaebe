/* The paper's scheme for a linear speed law and a constant loss rate, with its discrete adjoint,
   for the tracking objective. It is the yardstick for the speed of diffsplit's gradient.

   The forward pass keeps the state at the start of each period. The backward pass replays one
   period at a time, so that the tape stays in cache. */
#include <stdlib.h>
#include <string.h>

typedef struct {
    int cells, steps;
    double dt, v0, max_load, rate;
} Line;

static double speed(const Line *line, const double *restrict u) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < line->cells; j++) sum += u[j];
    double wip = sum / line->cells / (1 + line->dt * line->rate);
    return wip < line->max_load ? line->v0 * (1 - wip / line->max_load) : 0;
}

/* One period from tape[0], filling tape[1..steps] and speeds; returns the period's output. */
static double advance(const Line *line, double influx, double *tape, double *speeds) {
    const int n = line->cells;
    const double keep = 1 / (1 + line->dt * line->rate), ratio = line->dt * n;
    double output = 0;
    for (int s = 0; s < line->steps; s++) {
        const double *restrict u = tape + (size_t)s * n;
        double *restrict next = tape + (size_t)(s + 1) * n;
        const double v = speeds[s] = speed(line, u);
        const double move = keep * ratio * v, stay = keep - move;
        next[0] = stay * u[0] + ratio * influx;
        for (int j = 1; j < n; j++) next[j] = stay * u[j] + move * u[j - 1];
        output += line->dt * v * keep * u[n - 1];
    }
    return output;
}

/* Carries the costate p back through one taped period; returns d objective / d influx. */
static double retreat(const Line *line, double output_weight, const double *tape,
                      const double *speeds, double *p, double *spare) {
    const int n = line->cells;
    const double keep = 1 / (1 + line->dt * line->rate), ratio = line->dt * n;
    double *const first = p, by_influx = 0;
    for (int s = line->steps - 1; s >= 0; s--) {
        const double *restrict u = tape + (size_t)s * n;
        const double v = speeds[s];
        p[n] = output_weight / n; /* what a unit leaving the last cell is worth */
        double by_speed = 0;
#pragma omp simd reduction(+ : by_speed)
        for (int j = 0; j < n; j++) by_speed += u[j] * (p[j + 1] - p[j]);
        const double slope = v > 0 ? -line->v0 / line->max_load : 0;
        const double shared = by_speed * keep * ratio * slope * keep / n;
        const double move = keep * ratio * v, stay = keep - move;
        by_influx += ratio * p[0];
#pragma omp simd
        for (int j = 0; j < n; j++) spare[j] = stay * p[j] + move * p[j + 1] + shared;
        double *swap = p;
        p = spare, spare = swap;
    }
    if (p != first) memcpy(first, p, n * sizeof(double));
    return by_influx;
}

double value_and_gradient(const Line *line, int periods, double initial_wip, double smoothing,
                          const double *releases, const double *demand, double *gradient) {
    const size_t n = line->cells, bytes = n * sizeof(double);
    const double period = line->dt * line->steps;
    double *starts = malloc((periods + 1) * bytes), *tape = malloc((line->steps + 1) * bytes);
    double *speeds = malloc(line->steps * sizeof(double)), *miss = malloc(periods * sizeof(double));
    double *p = calloc(n + 1, sizeof(double)), *spare = calloc(n + 1, sizeof(double));
    double value = 0;

    for (size_t j = 0; j < n; j++) starts[j] = initial_wip;
    for (int k = 0; k < periods; k++) {
        memcpy(tape, starts + k * n, bytes);
        miss[k] = advance(line, releases[k] / period, tape, speeds) - demand[k];
        memcpy(starts + (k + 1) * n, tape + line->steps * n, bytes);
        value += miss[k] * miss[k];
    }
    for (int k = periods - 1; k >= 0; k--) {
        memcpy(tape, starts + k * n, bytes);
        advance(line, releases[k] / period, tape, speeds);
        gradient[k] = retreat(line, 2 * miss[k], tape, speeds, p, spare) / period;
    }
    for (int k = 1; k < periods; k++) {
        const double change = releases[k] - releases[k - 1];
        value += smoothing * change * change;
        gradient[k] += 2 * smoothing * change;
        gradient[k - 1] -= 2 * smoothing * change;
    }
    free(starts), free(tape), free(speeds), free(miss), free(p), free(spare);
    return value;
}
