/* The baseline: an EKF for a constant-velocity target in 3-D with ranges, written by hand for just that model. */
#include <math.h>

/* A row of `samples` is a time step, a range and its anchor. `x` and `P` are updated, and `track` gets each state. */
void run(long count, const double (*samples)[5], double q, double variance, double *restrict x,
         double (*restrict P)[6], double (*restrict track)[6])
{
    for (long k = 0; k < count; k++) {
        const double dt = samples[k][0];
        for (int i = 0; i < 3; i++) {
            x[i] += dt * x[i + 3];
            for (int j = 0; j < 6; j++)
                P[i][j] += dt * P[i + 3][j];
        }
        for (int i = 0; i < 6; i++)
            for (int j = 0; j < 3; j++)
                P[i][j] += dt * P[i][j + 3];
        for (int i = 0; i < 3; i++) {
            P[i][i] += q * dt * dt * dt / 3;
            P[i][i + 3] += q * dt * dt / 2;
            P[i + 3][i] += q * dt * dt / 2;
            P[i + 3][i + 3] += q * dt;
        }

        double H[3], gain[6], distance = 0, S = variance;
        for (int i = 0; i < 3; i++) {
            H[i] = x[i] - samples[k][2 + i];
            distance += H[i] * H[i];
        }
        distance = sqrt(distance);
        for (int i = 0; i < 3; i++)
            H[i] /= distance;
        for (int j = 0; j < 6; j++)
            gain[j] = H[0] * P[0][j] + H[1] * P[1][j] + H[2] * P[2][j];
        for (int i = 0; i < 3; i++)
            S += H[i] * gain[i];

        const double weight = 1 / S, step = (samples[k][1] - distance) * weight;
        for (int i = 0; i < 6; i++) {
            x[i] += gain[i] * step;
            track[k][i] = x[i];
            for (int j = 0; j < 6; j++)
                P[i][j] -= gain[i] * gain[j] * weight;
        }
    }
}
