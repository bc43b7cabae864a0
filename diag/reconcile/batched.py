"""A CasADi function, evaluated on each row of some arrays.

CasADi's interpreter takes about 10 ns an instruction and row. For many rows it is
faster to replay its instructions once, each on a whole column. Both ways give the same bits.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from diag.types import FloatArray

_BLOCKS = (128, 8, 1)  # a few fixed sizes, since a map is slow to make
_REPLAY_FROM = 400
_EXACT: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_FABS: np.abs,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_LT: lambda a, b: np.less(a, b) * 1.0,
    ca.OP_NOT: lambda a: np.equal(a, 0) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a != 0, b, 0.0),
}


class Batched:
    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self._function = ca.Function("batched", inputs, outputs)
        self._sizes = [self._function.nnz_out(i) for i in range(len(outputs))]
        self._maps: dict[int, Any] = {1: self._function}

    def __call__(self, *arguments: FloatArray) -> list[FloatArray]:
        if len(arguments[0]) < _REPLAY_FROM:
            return self.interpret(*arguments)
        with np.errstate(all="ignore"):
            return self._replay(arguments)

    def interpret(self, *arguments: FloatArray) -> list[FloatArray]:
        """Through buffers, since CasADi's matrices cost more to convert than to fill."""
        count, done = len(arguments[0]), 0
        held = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        results = [np.empty((count, size)) for size in self._sizes]
        for block in _BLOCKS:
            if count - done < block:
                continue
            if block not in self._maps:
                self._maps[block] = self._function.map(block)
            buffer, run = self._maps[block].buffer()
            while count - done >= block:
                for i, argument in enumerate(held):
                    buffer.set_arg(i, argument[done : done + block].ravel().data)
                for i, result in enumerate(results):
                    buffer.set_res(i, result[done : done + block].ravel().data)
                run()
                done += block
        return results

    def _replay(self, arguments: Sequence[FloatArray]) -> list[FloatArray]:
        columns = [np.ascontiguousarray(argument.T, dtype=float) for argument in arguments]
        results = [np.empty((size, len(arguments[0]))) for size in self._sizes]
        work: list[Any] = [None] * self._function.sz_w()
        for code, operation, sources, targets in self._instructions:
            if operation is not None:
                work[targets[0]] = operation(*[work[source] for source in sources])
            elif code == ca.OP_INPUT:
                work[targets[0]] = columns[sources[0]][sources[1]]
            else:
                results[targets[0]][targets[1]] = work[sources[0]]
        return [np.ascontiguousarray(result.T) for result in results]

    @functools.cached_property
    def _instructions(self) -> list[tuple[int, Any, list[int], list[int]]]:
        function, instructions = self._function, []
        for k in range(function.n_instructions()):
            code, sources = function.instruction_id(k), function.instruction_input(k)
            operation: Any = None
            if code == ca.OP_CONST:
                operation = functools.partial(np.float64, function.instruction_constant(k))
            elif code not in (ca.OP_INPUT, ca.OP_OUTPUT):
                operation = _EXACT.get(code) or _as_casadi_does(code, len(sources))
            instructions.append((code, operation, sources, function.instruction_output(k)))
        return instructions


@functools.cache
def _as_casadi_does(code: int, arity: int) -> Any:
    """NumPy's own exp and log differ in the last bit, and a window must not depend on its batch."""
    symbols = [ca.SX.sym("x") for _ in range(arity)]
    single = Batched(symbols, [(ca.SX.unary if arity == 1 else ca.SX.binary)(code, *symbols)])
    return lambda *columns: single.interpret(*np.broadcast_arrays(*columns))[0][:, 0]
