/* The baseline: a 15-state error-state filter for an IMU and position fixes, written by hand for just that model.
 * The errors are position, velocity, a turn about the world's axes, and the two biases. */
#include <math.h>

enum { POSITION = 0, VELOCITY = 3, TURN = 6, FORCE_BIAS = 9, RATE_BIAS = 12, N = 15 };

static void turn(double *q, const double *v)
{
    const double angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    const double s = angle > 1e-12 ? sin(angle / 2) / angle : 0.5, d = cos(angle / 2);
    const double a = s * v[0], b = s * v[1], c = s * v[2], x = q[0], y = q[1], z = q[2], w = q[3];
    q[0] = d * x + a * w + b * z - c * y;
    q[1] = d * y + b * w + c * x - a * z;
    q[2] = d * z + c * w + a * y - b * x;
    q[3] = d * w - a * x - b * y - c * z;
}

static void to_matrix(const double *q, double R[3][3])
{
    const double x = q[0], y = q[1], z = q[2], w = q[3];
    R[0][0] = 1 - 2 * (y * y + z * z), R[0][1] = 2 * (x * y - z * w), R[0][2] = 2 * (x * z + y * w);
    R[1][0] = 2 * (x * y + z * w), R[1][1] = 1 - 2 * (x * x + z * z), R[1][2] = 2 * (y * z - x * w);
    R[2][0] = 2 * (x * z - y * w), R[2][1] = 2 * (y * z + x * w), R[2][2] = 1 - 2 * (x * x + y * y);
}

/* P = (I + F dt) P, by rows and with F's zeros left out. `f` is the specific force in the world's axes. */
static void move_rows(double (*restrict P)[N], double R[3][3], const double *f, double dt)
{
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < N; j++)
            P[POSITION + i][j] += dt * P[VELOCITY + i][j];
    for (int i = 0; i < 3; i++) {
        const int next = (i + 1) % 3, last = (i + 2) % 3;
        for (int j = 0; j < N; j++)
            P[VELOCITY + i][j] += dt * (f[last] * P[TURN + next][j] - f[next] * P[TURN + last][j]
                - R[i][0] * P[FORCE_BIAS][j] - R[i][1] * P[FORCE_BIAS + 1][j] - R[i][2] * P[FORCE_BIAS + 2][j]);
    }
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < N; j++)
            P[TURN + i][j] -=
                dt * (R[i][0] * P[RATE_BIAS][j] + R[i][1] * P[RATE_BIAS + 1][j] + R[i][2] * P[RATE_BIAS + 2][j]);
}

static void predict(double *x, double *q, double (*restrict P)[N], const double *imu, double dt, const double *noise)
{
    double R[3][3], half[3], f[3];
    to_matrix(q, R);
    for (int i = 0; i < 3; i++) {
        half[i] = 0;
        for (int j = 0; j < 3; j++)
            half[i] += dt / 2 * R[i][j] * (imu[3 + j] - x[RATE_BIAS + j]);
    }
    turn(q, half);
    to_matrix(q, R);
    turn(q, half);
    for (int i = 0; i < 3; i++) {
        f[i] = 0;
        for (int j = 0; j < 3; j++)
            f[i] += R[i][j] * (imu[j] - x[FORCE_BIAS + j]);
        const double a = f[i] - (i == 2) * 9.80665;
        x[POSITION + i] += dt * (x[VELOCITY + i] + dt / 2 * a);
        x[VELOCITY + i] += dt * a;
    }
    move_rows(P, R, f, dt);
    for (int i = 0; i < N; i++)
        for (int j = 0; j < i; j++) {
            const double kept = P[i][j];
            P[i][j] = P[j][i], P[j][i] = kept;
        }
    move_rows(P, R, f, dt);
    for (int i = 0; i < N; i++)
        P[i][i] += noise[i] * noise[i] * dt;
}

static void correct(double *x, double *q, double (*restrict P)[N], const double *fix, double variance)
{
    double step[N] = {0}, gain[N];
    for (int axis = 0; axis < 3; axis++) {
        const double weight = 1 / (P[axis][axis] + variance), residual = fix[axis] - x[axis] - step[axis];
        for (int i = 0; i < N; i++)
            gain[i] = P[axis][i];
        for (int i = 0; i < N; i++) {
            step[i] += gain[i] * weight * residual;
            for (int j = 0; j < N; j++)
                P[i][j] -= gain[i] * weight * gain[j];
        }
    }
    for (int i = 0; i < N; i++)
        x[i] += step[i];
    turn(q, step + TURN);
}

/* A row of `samples` is an IMU's six readings and a fix, which counts in every `every`th. `track` gets positions. */
void run(long count, const double (*samples)[9], long every, double dt, const double *noise, double variance,
         double (*restrict P)[N], double (*restrict track)[3])
{
    double x[N] = {0}, q[4] = {0, 0, 0, 1};
    for (long k = 0; k < count; k++) {
        predict(x, q, P, samples[k], dt, noise);
        if (k % every == 0)
            correct(x, q, P, samples[k] + 6, variance);
        for (int i = 0; i < 3; i++)
            track[k][i] = x[i];
    }
}
