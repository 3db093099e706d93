"""The loops of the search.

A dipole in a cell explains the share gᵀ(LLᵀ)⁺g of a unit pattern p, where L (xyz, channel) is the
cell's lead field and g = Lp. L is interpolated from the nodes, and so g is interpolated from the
nodes' g: three numbers for each, whatever the number of channels. (LLᵀ)⁺, here the *metric*, does
not depend on the pattern. It is computed for a box when a search first comes there.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from processors.head.template import Singles
from processors.tomography.volume.grid import AROUND, Indices
from streamer.chunk import Floats
from streamer.result import Array

Numbers = NDArray[np.int32]

_FLOOR = 1e-6  # of a cell's total gain: a direction weaker than this is rounding error
_LEAST_MARGIN, _AMPLE = 1e-4, 1.5
_NEAREST_FIRST = np.argsort(abs(AROUND).sum(axis=1), kind="stable")[1:]
_CORNER = 21  # of a stencil's nodes, the one at the box's first cell
LANES = 32  # rows are padded to a multiple of it, which leaves no scalar end to a vector loop
_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
# Those that only other kernels call are compiled into them, and need no wrapper for Python.
_part = njit(
    forceinline=True,
    fastmath=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


class Tables(NamedTuple):
    """What the loops know of a `Grid`, and of the lead field on it."""

    field: Singles  # (node, xyz, channel)
    stencil: Numbers
    taps: Singles
    plane: Singles  # (16, LANES): the taps of two axes multiplied, for side² cells
    inside: NDArray[np.bool_]
    neighbours: Numbers
    touches: Numbers  # (side³,): a bit for each neighbour of the box that the cell lies against
    directions: int  # 2 where the weakest is silent, as a radial dipole is in MEG; else 3
    metric: Singles  # (box, xx xy xz yy yz zz, side³)
    ready: NDArray[np.bool_]  # (box,): whether its metric has been computed


@_kernel
def fields_at(tables: Tables, cells: Indices) -> Singles:
    """(cell, xyz, channel)."""
    nodes = tables.field.reshape(len(tables.field), -1)
    fields = np.zeros((len(cells), nodes.shape[1]), np.float32)
    for i, cell in enumerate(cells):
        box, place = divmod(cell, tables.inside.shape[1])
        along, across = divmod(place, len(tables.taps) ** 2)
        for n in range(64):
            weight = tables.taps[along, n >> 4] * tables.plane[n & 15, across]
            node, field = nodes[tables.stencil[box, n]], fields[i]
            for c in range(len(field)):
                field[c] += weight * node[c]
    return fields.reshape(len(cells), 3, -1)


@_part
def _blend(out: Singles, rows: Singles, at: Numbers, taps: Singles, step: int) -> None:
    """Interpolate along the first axis of the 4 × n `rows` that `at` names, into n of `out`."""
    count = len(at) // 4
    wa, wb, wc, wd = taps[step, 0], taps[step, 1], taps[step, 2], taps[step, 3]
    for n in range(count):
        a, b = np.uint64(at[n]), np.uint64(at[n + count])
        c, d = np.uint64(at[n + 2 * count]), np.uint64(at[n + 3 * count])
        for i in range(out.shape[1]):
            out[n, i] = wa * rows[a, i] + wb * rows[b, i] + wc * rows[c, i] + wd * rows[d, i]


Symmetric = tuple[Any, Any, Any, Any, Any, Any]  # xx xy xz yy yz zz


@_part
def _adjugate(m: Symmetric) -> Symmetric:
    xx, xy, xz, yy, yz, zz = m
    return (
        yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy,
        xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy,
    )  # fmt: skip


@_part
def _weakest(m: Symmetric) -> tuple[float, float, float]:
    """The unit eigenvector of the least eigenvalue, by powers of the adjugate."""
    xx, xy, xz, yy, yz, zz = _adjugate(m)
    x, y, z = (xx, xy, xz) if xx > max(yy, zz) else (xy, yy, yz) if yy > zz else (xz, yz, zz)
    for _ in range(6):
        x, y, z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length


@_part
def _gram(field: Singles) -> Symmetric:
    """LLᵀ of a cell's lead field (1, xyz, row)."""
    xx = xy = xz = yy = yz = zz = np.float32(0)
    for c in range(field.shape[2]):
        x, y, z = field[0, 0, c], field[0, 1, c], field[0, 2, c]
        xx, xy, xz = xx + x * x, xy + x * y, xz + x * z
        yy, yz, zz = yy + y * y, yz + y * z, zz + z * z
    return xx, xy, xz, yy, yz, zz


@_part
def _invert(gram: Symmetric, directions: int) -> Symmetric:
    """The pseudo-inverse on the strongest `directions`."""
    xx, xy, xz, yy, yz, zz = gram
    scale, floor = 1 / (np.float64(xx + yy + zz) + 1e-30), _FLOOR
    m = (xx * scale, xy * scale, xz * scale, yy * scale, yz * scale, zz * scale)
    x = y = z = weak = 0.0
    if directions == 2:
        # The weakest direction is made strong for the inversion, and then taken out.
        x, y, z = _weakest((m[0] + floor, m[1], m[2], m[3] + floor, m[4], m[5] + floor))
        weak = m[0] * x * x + m[3] * y * y + m[5] * z * z
        weak += 2 * (m[1] * x * y + m[2] * x * z + m[4] * y * z)
    v = (x * x, x * y, x * z, y * y, y * z, z * z)
    m = (m[0] + v[0], m[1] + v[1], m[2] + v[2], m[3] + v[3], m[4] + v[4], m[5] + v[5])
    a = _adjugate(m)
    if m[0] * a[0] + m[1] * a[1] + m[2] * a[2] < floor * (a[0] + a[3] + a[5] + floor):
        m = (m[0] + floor, m[1], m[2], m[3] + floor, m[4], m[5] + floor)
        a = _adjugate(m)
    p, q = scale / (m[0] * a[0] + m[1] * a[1] + m[2] * a[2]), scale / (1 + weak)
    return (
        p * a[0] - q * v[0], p * a[1] - q * v[1], p * a[2] - q * v[2],
        p * a[3] - q * v[3], p * a[4] - q * v[4], p * a[5] - q * v[5],
    )  # fmt: skip


@_kernel
def _prepare(tables: Tables, box: int) -> None:
    """Interpolate the lead field to a box's cells, an axis at a time, and keep their metrics."""
    nodes, taps = tables.field.reshape(len(tables.field), -1), tables.taps
    work = np.empty((21, nodes.shape[1]), np.float32)
    plane, line, cell, field = work[:16], work[16:20], work[20:], work[20:].reshape(1, 3, -1)
    sixteen, stencil, metric = (
        np.arange(16, dtype=np.int32),
        tables.stencil[box],
        tables.metric[box],
    )
    four, place, side = sixteen[:4], 0, len(taps)
    for i in range(side):
        _blend(plane, nodes, stencil, taps, i)
        for j in range(side):
            _blend(line, plane, sixteen, taps, j)
            for k in range(side):
                _blend(cell, line, four, taps, k)
                gram = _gram(field)
                for n in range(6):
                    metric[n, place] = gram[n]
                place += 1
    m, directions = metric, tables.directions
    for i in range(place):
        gram = (m[0, i], m[1, i], m[2, i], m[3, i], m[4, i], m[5, i])
        m[0, i], m[1, i], m[2, i], m[3, i], m[4, i], m[5, i] = _invert(gram, directions)
    tables.ready[box] = True


@_part
def _score(
    field: Singles, nodes: Numbers, patterns: Singles, task: int, scored: Numbers, scores: Singles
) -> None:
    """g = Lp for each pattern, at those of a box's nodes that this task has not yet come to."""
    for node in nodes:
        if scored[node] != task:
            scored[node], at = task, np.uint64(node)  # unsigned, so that the loop is vectorised
            for m in range(len(patterns)):
                x = y = z = np.float32(0)
                for c in range(patterns.shape[1]):
                    p = patterns[m, c]
                    x += field[at, 0, c] * p
                    y += field[at, 1, c] * p
                    z += field[at, 2, c] * p
                scores[at, 3 * m], scores[at, 3 * m + 1], scores[at, 3 * m + 2] = x, y, z


@_part
def _spread(
    taps: Singles, plane: Singles, scores: Singles, nodes: Numbers, g: Singles, sheets: Singles
) -> None:
    """g (xyz of each pattern, cell) from the nodes' scores: within planes, then between them."""
    area = len(taps) ** 2
    for row in range(len(g)):
        base = scores[nodes[_CORNER], row]  # sums of differences round less
        sheets[:] = 0
        for n in range(0, 64, 4):
            a, b = scores[nodes[n], row] - base, scores[nodes[n + 1], row] - base
            c, d = scores[nodes[n + 2], row] - base, scores[nodes[n + 3], row] - base
            k, m = n >> 4, n & 12
            for i in range(LANES):
                sheets[k, i] += (
                    a * plane[m, i]
                    + b * plane[m + 1, i]
                    + c * plane[m + 2, i]
                    + d * plane[m + 3, i]
                )
        for k in range(len(taps)):
            a, b, c, d, at = taps[k, 0], taps[k, 1], taps[k, 2], taps[k, 3], np.uint64(k * area)
            for i in range(LANES):  # what runs past the plane is overwritten, or lies in padding
                change = a * sheets[0, i] + b * sheets[1, i] + c * sheets[2, i] + d * sheets[3, i]
                g[row, at + np.uint64(i)] = base + change


@_part
def _product(m: Singles, g: Singles, h: Singles, out: Floats) -> None:
    """gᵀ metric h for each cell."""
    for i in range(len(out)):
        x, y, z = np.float64(g[0, i]), np.float64(g[1, i]), np.float64(g[2, i])
        out[i] = (
            h[0, i] * (m[0, i] * x + m[1, i] * y + m[2, i] * z)
            + h[1, i] * (m[1, i] * x + m[3, i] * y + m[4, i] * z)
            + h[2, i] * (m[2, i] * x + m[4, i] * y + m[5, i] * z)
        )


@_part
def _best_in_plane(products: Array, fits: Array) -> None:
    """The larger eigenvalue of each [[first, both], [both, second]]."""
    for i in range(len(fits)):
        first, both, second = products[0, i], products[1, i], products[2, i]
        fits[i] = (first + second) / 2 + np.sqrt((first - second) ** 2 / 4 + both**2)


@_kernel
def coarse_peaks(scores: Singles, neighbours: Numbers, share: float, most: int) -> Indices:
    """(task, `most`): the coarse cells that fit better than their neighbours, the best first.

    `scores` (task, pattern, direction, coarse cell) are on orthonormal directions. Peaks below
    `share` of the best are left out, and -1 fills the row.
    """
    tasks, count, directions, size = scores.shape
    starts = np.full((tasks, most), -1)
    products = np.empty((2 * count - 1, size), np.float32)
    fits = products[0]
    for task in range(tasks):
        products[:] = 0
        for row in range(len(products)):
            for d in range(directions):
                g, h = scores[task, row // 2, d], scores[task, (row + 1) // 2, d]
                for i in range(size):
                    products[row, i] += g[i] * h[i]
        if count == 2:
            _best_in_plane(products, fits)
        high = np.int32(0)
        for bits in fits.view(np.int32):  # they rise with the value, and vectorise where it cannot
            high = max(high, bits)
        least = max(share * np.int32(high).view(np.float32), 1e-30)
        for i in range(size):
            if fits[i] >= least:
                for n in _NEAREST_FIRST:
                    if neighbours[i, n] >= 0 and fits[neighbours[i, n]] > fits[i]:
                        break
                else:
                    peak = i
                    for rank in range(most):
                        other = starts[task, rank]
                        if peak >= 0 and (other < 0 or fits[other] < fits[peak]):
                            starts[task, rank], peak = peak, other
    return starts


@_part
def _margin(fits: Floats, inside: NDArray[np.bool_], top: int, side: int) -> float:
    """How far below the best a cell may be, and still lie on the way to a better one.

    It follows the most that the fit changes in one step from a box's best cell.
    """
    margin = _LEAST_MARGIN
    for stride in (1, side, side * side):
        along = top // stride % side
        if along > 0 and inside[top - stride]:
            margin = max(margin, fits[top] - fits[top - stride])
        if along < side - 1 and inside[top + stride]:
            margin = max(margin, fits[top] - fits[top + stride])
    return _AMPLE * margin


@_kernel
def climb(tables: Tables, patterns: Singles, starts: Indices) -> tuple[Indices, Floats, Floats]:
    """The cell, fit and angle of the peak above each cell in `starts` (task, peak); -1 for none.

    A task in `patterns` (task, 1 or 2, channel) is one unit pattern, or two orthonormal ones. For
    two, the fit is that of the best mix, cos(angle) × the first + sin(angle) × the second.

    Boxes are searched whole. A climb goes on to each neighbour that has a nearly best cell lying
    against it, so that it follows narrow ridges and the ragged edge of the brain.
    """
    count, size = patterns.shape[1], tables.inside.shape[1]
    cells = np.full(starts.shape, -1)
    best, angles = np.full(starts.shape, -1.0), np.zeros(starts.shape)
    scores = np.empty((len(tables.field), 3 * count), np.float32)
    scored, seen = (
        np.full(len(tables.field), -1, np.int32),
        np.full(len(tables.ready), -1, np.int32),
    )
    g, sheets = np.empty((3 * count, size + LANES), np.float32), np.empty((4, LANES), np.float32)
    products = np.empty((3, size))
    fits, hopes = np.empty(size), np.empty(27)
    # The boxes that wait, and the fit that each may reach, the most hopeful last.
    waiting, wishes = np.empty(26 * len(seen) + 1, np.int64), np.empty(26 * len(seen) + 1)
    for task in range(len(starts)):
        for peak, start in enumerate(starts[task]):
            if start < 0:
                break
            waiting[0], wishes[0], held = start // size, 2.0, 1
            while held:
                held -= 1
                box = waiting[held]
                if seen[box] == task or wishes[held] < best[task, peak]:
                    continue
                seen[box] = task
                if not tables.ready[box]:
                    _prepare(tables, box)
                nodes, metric, inside = tables.stencil[box], tables.metric[box], tables.inside[box]
                _score(tables.field, nodes, patterns[task], task, scored, scores)
                _spread(tables.taps, tables.plane, scores, nodes, g, sheets)
                if count == 1:
                    _product(metric, g, g, fits)
                else:
                    _product(metric, g[:3], g[:3], products[0])
                    _product(metric, g[:3], g[3:], products[1])
                    _product(metric, g[3:], g[3:], products[2])
                    _best_in_plane(products, fits)
                top, high = 0, -1.0
                for i in range(size):
                    if fits[i] > high and inside[i]:
                        top, high = i, fits[i]
                if high > best[task, peak]:
                    cells[task, peak], best[task, peak] = box * size + top, high
                    if count == 2:
                        lead = products[0, top] - products[2, top]
                        angles[task, peak] = np.arctan2(2 * products[1, top], lead) / 2
                margin = _margin(fits, inside, top, len(tables.taps))
                hopes[:] = -1
                for i in range(size):
                    if fits[i] + margin >= best[task, peak] and inside[i]:
                        for n in range(27):
                            if tables.touches[i] >> n & 1:
                                hopes[n] = max(hopes[n], fits[i] + margin)
                for n, other in enumerate(tables.neighbours[box]):
                    if hopes[n] >= 0 and other >= 0 and seen[other] != task:
                        at = held
                        while at and wishes[at - 1] > hopes[n]:
                            waiting[at], wishes[at], at = waiting[at - 1], wishes[at - 1], at - 1
                        waiting[at], wishes[at], held = other, hopes[n], held + 1
    return cells, best, angles
