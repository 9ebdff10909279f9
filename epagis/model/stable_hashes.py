"""Hashes that are stored with a model, and so must never change. Those of pandas may change with its version.

Text is hashed by SipHash-2-4, and numbers are mixed by the last step of SplitMix64. Stored format 2 has these values.
"""

import numpy as np
import pyarrow as pa

_KEY = np.frombuffer(b"0123456789123456", "<u8")
_START = np.frombuffer(b"somepseudorandomlygeneratedbytes", ">u8") ^ np.tile(_KEY, 2)
_LOW_BYTES = np.array([256**count - 1 for count in range(8)], np.uint64)
_AT_ONCE = 16_384  # texts, whose state then stays in the processor's cache


def mixed(values: np.ndarray) -> np.ndarray:
    """A hash of each of these unsigned 64-bit numbers."""
    values = (values ^ values >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> 27) * np.uint64(0x94D049BB133111EB)
    return np.asarray(values ^ values >> 31)


def text_hashes(text: pa.Array) -> np.ndarray:
    """A hash of each text. A blank counts as an empty one."""
    texts = text.fill_null("").cast(pa.large_binary())
    _, offsets, content = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    padded = content.to_pybytes() + bytes(8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # the eight bytes from each position on
    hashes = np.empty(len(texts), np.uint64)
    for first in range(0, len(texts), _AT_ONCE):
        part = bounds[first : first + _AT_ONCE + 1]
        hashes[first : first + _AT_ONCE] = _sip_hashes(words, part[:-1], np.diff(part))
    return mixed(hashes)


def _sip_hashes(words: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    state = np.repeat(_START[:, None], len(starts), axis=1)
    for done in range(0, sizes.max() - 7, 8):
        longer = np.flatnonzero(sizes >= done + 8)
        state[:, longer] = _absorb(state.take(longer, axis=1), words[starts[longer] + done])
    rest = sizes % 8
    _absorb(state, words[starts + sizes - rest] & _LOW_BYTES[rest] | sizes.astype(np.uint64) << 56)
    state[2] ^= 0xFF
    _stir(state, rounds=4)
    return np.asarray(np.bitwise_xor.reduce(state))


def _absorb(state: np.ndarray, word: np.ndarray) -> np.ndarray:
    state[3] ^= word
    _stir(state, rounds=2)
    state[0] ^= word
    return state


def _stir(state: np.ndarray, rounds: int) -> None:
    a, b, c, d = state
    for _ in range(rounds):
        for total, turned, bits in ((a, b, 13), (c, d, 16), (c, b, 17), (a, d, 21)):
            total += turned
            _rotate(turned, bits)
            turned ^= total
            if turned is b:
                _rotate(total, 32)


def _rotate(values: np.ndarray, bits: int) -> None:
    np.bitwise_or(values << bits, values >> 64 - bits, out=values)
