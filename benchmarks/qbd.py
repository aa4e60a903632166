"""The rate matrix R of a QBD at load 0.95. The size is that of its blocks.

The blocks are Bonomi's paired queue with an MMPP and a Poisson input. The answer is the sum of the
entries of R squared. Our time includes the checks of the input, the drift and the residual.
"""

import numpy as np

TINY, SIZES, LARGER = 6, [42, 102], {102: 1022}
PEERS = ["most_queue", "line_solver"]
TOLERANCE = 1e-8


def blocks(size):
    excess = np.arange(size // 2) - size // 4
    rising, falling = np.eye(size // 2, k=1), np.eye(size // 2, k=-1)

    def moves(up_from, down_from):
        modulated = np.kron(np.diag([1.1, 0.8]), up_from[:, None] * rising)
        return modulated + np.kron(np.eye(2), down_from[:, None] * falling)

    up = moves(excess < 0, excess > 0)
    local = moves(excess >= 0, excess <= 0) + np.kron([[0, 0.05], [0.1, 0]], np.eye(size // 2))
    local -= np.diag((local + up).sum(axis=1))
    balance = (local + up).T
    balance[0] = 1
    down = np.eye(size) * (np.linalg.solve(balance, np.eye(size)[0]) @ up).sum() / 0.95
    return down, local - down, up


def timed(solve, size):
    arguments = blocks(size)

    def call():
        rate_matrix = np.asarray(solve(*arguments))
        return float(rate_matrix.sum(axis=0) @ rate_matrix.sum(axis=1))

    return call


def ours(size, threads):
    from syncqlib.numerics import qbd_rate_matrix

    return timed(qbd_rate_matrix, size)


def most_queue(size, threads):
    from most_queue.theory.matrix.qbd import logarithmic_reduction_g

    def solve(down, local, up):
        return up @ np.linalg.inv(-(local + up @ logarithmic_reduction_g(up, local, down)))

    return timed(solve, size)


def line_solver(size, threads):
    from line_solver.lib.thirdparty.butools.mam.qbd import QBDFundamentalMatrices

    return timed(lambda *blocks: QBDFundamentalMatrices(*map(np.matrix, blocks), "R"), size)
