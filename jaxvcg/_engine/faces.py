"""The direction's QP on one face of the simplex, and its closed form for up to three generators.

The QP is the dual of (2.16): minimise ½wᵀGw − bᵀw over w ≥ 0, Σw = 1. G is the Gram matrix of the
gradients, and b is zero unless bounds clip the direction. Its negative gradient, b − Gw, holds each
objective's slope along the direction that w gives. At the optimum the slopes are level on the support
of w, and no higher off it.
"""

import jax.numpy as jnp
from jax import Array, lax

from .arrays import dot, epsilon, tiny

CLOSED_FORM_LIMIT = 3  # generators; the faces to try double with each

# A pivot of the equilibrated matrix below this many eps is rounding: those gradients are dependent.
_DEPENDENT = 8


def _eliminate(matrix: Array, rhs: Array, follow_flat: bool) -> Array:
    """Solve a small positive semidefinite system by Gauss–Jordan, in operations that XLA can inline."""
    least = _DEPENDENT * epsilon(matrix)
    index = jnp.arange(len(rhs))

    def pivot(k: Array, system: Array) -> Array:
        row = system[k]
        flat = row[k] < least
        # A flat direction is decoupled from the later ones; it then takes either a huge step or none.
        lone = jnp.append(index == k, row[-1] / least if follow_flat else 0).astype(row.dtype)
        row = jnp.where(flat, lone, row / jnp.where(flat, 1, row[k]))
        factors = jnp.where(flat & (index > k), 0, system[:, k])
        return jnp.where((index == k)[:, None], row, system - factors[:, None] * row)

    return lax.fori_loop(0, len(rhs), pivot, jnp.column_stack([matrix, rhs]))[:, -1]


def _edge_lengths(squares: Array, rise: Array) -> Array:
    # Curvature below the rounding of the linear term is no curvature, whatever the row's own length.
    return lax.stop_gradient(jnp.sqrt(squares + epsilon(rise) * jnp.abs(rise) + tiny(rise)))


def _level_three(gram: Array, slopes: Array, support: Array, base: Array) -> Array:
    """`level` for three generators, written out in scalars."""
    i, j = jnp.where(base == 0, 1, 0), jnp.where(base == 2, 1, 2)
    order = jnp.stack([base, i, j])
    picks = (order[:, None] == jnp.arange(3)).astype(gram.dtype)
    g = dot(dot(picks[:, None], gram)[:, None], picks)
    s, on = dot(picks, slopes), dot(picks, support.astype(gram.dtype)) > 0
    least = _DEPENDENT * epsilon(gram)

    def divide(top: Array, pivot: Array, square: Array, wanted: Array) -> Array:
        usable = wanted & (pivot > least * square)
        return jnp.where(usable, top / jnp.where(usable, pivot, 1), 0)

    h11, h22 = g[1, 1] - 2 * g[0, 1] + g[0, 0], g[2, 2] - 2 * g[0, 2] + g[0, 0]
    h12 = g[1, 2] - g[0, 1] - g[0, 2] + g[0, 0]
    r1, r2 = s[1] - s[0], s[2] - s[0]
    factor = divide(h12, h11, g[1, 1], on[1])
    t2 = divide(r2 - factor * r1, h22 - factor * h12, g[2, 2], on[2])
    t1 = divide(r1 - h12 * t2, h11, g[1, 1], on[1])
    return t1 * picks[1] + t2 * picks[2] - (t1 + t2) * picks[0]


def level(gram: Array, slopes: Array, support: Array, follow_flat: bool = False) -> Array:
    """The change of weights, zero in sum and off the support, that levels the slopes on the support.

    Along a direction in which the QP is linear it makes no change, or with `follow_flat` a huge one.
    """
    m = len(slopes)
    if m == 1:
        return jnp.zeros_like(slopes)
    if m == 2 and not follow_flat:
        trace = gram[0, 0] + gram[1, 1]
        curvature = trace - 2 * gram[0, 1]
        usable = support[0] & support[1] & (curvature > _DEPENDENT * epsilon(gram) * trace)
        shift = jnp.where(usable, (slopes[0] - slopes[1]) / jnp.where(usable, curvature, 1), 0)
        return shift * jnp.array([1, -1], gram.dtype)
    # Edges leave from the shortest gradient. The tiny weights of long ones are then computed directly,
    # never as 1 − t.
    squares = jnp.diagonal(gram)
    base = jnp.argmin(jnp.where(support, squares, jnp.inf))
    if m == 3 and not follow_flat:
        return _level_three(gram, slopes, support, base)
    is_base = jnp.arange(m) == base
    moves = support & ~is_base
    rise = jnp.where(moves, slopes - slopes[base], 0)
    lengths = jnp.where(moves, _edge_lengths(squares, rise), 1)
    edges = (gram - gram[base] - gram[base][:, None] + squares[base]) / lengths / lengths[:, None]
    matrix = jnp.where(moves & moves[:, None], edges, jnp.eye(m, dtype=gram.dtype))
    change = _eliminate(matrix, rise / lengths, follow_flat) / lengths
    return jnp.where(is_base, -jnp.sum(change), change)


def _on_edges(first: Array, second: Array, cross: Array, tilt: Array) -> tuple[Array, Array]:
    """The best pair of weights between two generators, from their Gram entries and b₁ − b₂."""
    a, b = jnp.maximum(second - cross + tilt, 0), jnp.maximum(first - cross - tilt, 0)
    same = a + b == 0
    total = jnp.where(same, 1, a + b)
    return jnp.where(same, 1, a / total), b / total


def closed_form(gram: Array, linear: Array) -> Array:
    """The optimal weights for one, two or three generators."""
    m = len(linear)
    if m == 1:
        return jnp.ones_like(linear)
    if m == 2:
        return jnp.stack(_on_edges(gram[0, 0], gram[1, 1], gram[0, 1], linear[0] - linear[1]))

    corners = jnp.eye(3, dtype=gram.dtype)
    squares = dot(gram, corners)
    candidates = []
    for i, j in (0, 1), (0, 2), (1, 2):
        a, b = _on_edges(squares[i], squares[j], gram[i, j], linear[i] - linear[j])
        candidates.append(a * corners[i] + b * corners[j])
    base = jnp.argmin(squares)
    corner = (jnp.arange(3) == base).astype(gram.dtype)
    inside = corner + _level_three(gram, linear - dot(gram, corner), jnp.ones(3, bool), base)
    weights = jnp.stack([*candidates, inside])

    # Keep the candidate nearest to the KKT conditions, each row judged against its own rounding.
    lengths = jnp.sqrt(squares)
    slopes = linear - dot(weights[:, None], gram)
    excess = slopes - dot(weights, slopes)[:, None]
    gaps = jnp.max(excess / (lengths + dot(weights, lengths)[:, None] + tiny(gram)), axis=1)
    gaps = jnp.where(jnp.all(weights >= 0, axis=1), gaps, jnp.inf)
    return weights[jnp.argmin(gaps)]
