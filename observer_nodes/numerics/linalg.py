"""Small dense linear algebra, in place and without allocation. Outputs come last and must not overlap."""

import math

from observer_nodes.compiler.link import Array, in_numpy, inline, kernel


@inline
def copy_vector(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def copy_matrix(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inline
def set_diagonal(value: float, A: Array) -> None:
    """A = value · I"""
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            A[i, j] = value if i == j else 0.0


@inline
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
@in_numpy(lambda values: True)
def is_finite(values: Array) -> bool:
    """Whether a contiguous array of any shape holds neither NaN nor infinity."""
    finite = True
    for value in values.flat:
        finite &= math.isfinite(value)
    return finite


@inline
def wrap(angle: float) -> float:
    """Return the same angle in [−π, π]."""
    if abs(angle) <= math.pi:
        return angle
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@inline
def cholesky(A: Array, size: int) -> bool:
    """Overwrite the lower triangle of A[:size, :size] with L, A = L Lᵀ. False unless positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = A[i, j]
            for k in range(j):
                rest -= A[i, k] * A[j, k]
            if j < i:
                A[i, j] = rest / A[j, j]
            elif 0.0 < rest < math.inf:
                A[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@inline
def solve_lower(L: Array, size: int, b: Array) -> None:
    """b = L⁻¹ b"""
    for i in range(size):
        for k in range(i):
            b[i] -= L[i, k] * b[k]
        b[i] /= L[i, i]


@kernel
def solve_cholesky(L: Array, size: int, b: Array) -> None:
    """b = (L Lᵀ)⁻¹ b"""
    solve_lower(L, size, b)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            b[i] -= L[k, i] * b[k]
        b[i] /= L[i, i]


@kernel
def invert(A: Array, inverse: Array) -> float:
    """inverse = A⁻¹ by Gauss-Jordan elimination, which destroys A. Return det A, or 0 if singular."""
    size = A.shape[0]
    set_diagonal(1.0, inverse)
    determinant = 1.0
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(A[row, column]) > abs(A[best, column]):
                best = row
        pivot = A[best, column]
        if not 0.0 < abs(pivot) < math.inf:
            return 0.0
        determinant *= pivot if best == column else -pivot
        for j in range(size):
            A[best, j], A[column, j] = A[column, j], A[best, j] / pivot
            inverse[best, j], inverse[column, j] = inverse[column, j], inverse[best, j] / pivot
        for row in range(size):
            factor = A[row, column]
            if row != column and factor != 0.0:
                for j in range(size):
                    A[row, j] -= factor * A[column, j]
                    inverse[row, j] -= factor * inverse[column, j]
    return determinant


@kernel
def diagonalise(A: Array, vectors: Array) -> None:
    """Rotate symmetric A until its diagonal holds the eigenvalues, unsorted, of the columns of `vectors`.

    Jacobi's method finds small eigenvalues to high relative accuracy, which matters for Gramians.
    """
    size = A.shape[0]
    set_diagonal(1.0, vectors)
    for _ in range(30):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                if abs(A[p, q]) > 1e-15 * math.sqrt(abs(A[p, p] * A[q, q])):
                    rotated = True
                    ratio = (A[q, q] - A[p, p]) / (2.0 * A[p, q])
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    sine = tangent * cosine
                    A[p, p] -= tangent * A[p, q]
                    A[q, q] += tangent * A[p, q]
                    A[p, q] = A[q, p] = 0.0
                    for k in range(size):
                        if k != p and k != q:
                            a, b = A[k, p], A[k, q]
                            A[k, p] = A[p, k] = cosine * a - sine * b
                            A[k, q] = A[q, k] = sine * a + cosine * b
                        a, b = vectors[k, p], vectors[k, q]
                        vectors[k, p], vectors[k, q] = cosine * a - sine * b, sine * a + cosine * b
        if not rotated:
            return


@kernel
def make_semidefinite(A: Array, root: Array) -> None:
    """Replace a nearly semidefinite A by L Lᵀ, with L (in `root`) a Cholesky factor clamped to exist."""
    size = A.shape[0]
    for i in range(size):
        rest = max(A[i, i], 0.0)
        for j in range(i):
            value = A[i, j]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            limit = math.sqrt(rest)
            root[i, j] = min(max(value / root[j, j], -limit), limit) if root[j, j] > 0.0 else 0.0
            rest = max(rest - root[i, j] ** 2, 0.0)
        root[i, i] = math.sqrt(rest)
        for j in range(i + 1):
            value = 0.0
            for k in range(j + 1):
                value += root[i, k] * root[j, k]
            A[i, j] = A[j, i] = value
