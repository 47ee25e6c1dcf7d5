"""Writing NIST SPHERE files, plain or with the simplest coding that shorten allows."""

import numpy as np

SIGNED_16_LITTLE_ENDIAN, MU_LAW = 5, 8
FIRST_DIFFERENCE, QUIT, BLOCK_SIZE = 1, 4, 5
BLOCK = 256


def _rice(value, bits):
    """The high part in unary, then the low bits."""
    return (
        "0" * (value >> bits)
        + "1"
        + (format(value & ((1 << bits) - 1), f"0{bits}b") if bits else "")
    )


def _long(value):
    return _rice(value.bit_length(), 2) + _rice(value, value.bit_length())


def _shorten(values, file_type, version):
    # Type, channels, block size, and no prediction order, running means or skipped bytes.
    bits = [_long(field) for field in (file_type, 1, BLOCK, 0, 0, 0)]
    differences = np.diff(np.asarray(values, int), prepend=0)
    for block in np.split(differences, range(BLOCK, len(differences), BLOCK)):
        if len(block) < BLOCK:
            bits += [_rice(BLOCK_SIZE, 2), _long(len(block))]
        size = int(np.abs(block).mean()).bit_length()
        bits += [_rice(FIRST_DIFFERENCE, 2), _rice(size, 3)]
        bits += [_rice(2 * d if d >= 0 else -2 * d - 1, size + 1) for d in block.tolist()]
    text = "".join([*bits, _rice(QUIT, 2)])
    text += "0" * (-len(text) % 32)
    return b"ajkg" + bytes([version]) + int(text, 2).to_bytes(len(text) // 8, "big")


def sphere(values, *, shorten=0, mu_law=False):
    """`shorten` is its version, or 0. Mu-law values are shorten's own codes, from -128 to 127."""
    coding = ("ulaw" if mu_law else "pcm") + {
        0: "",
        1: ",embedded-shorten-v1.09",
        2: ",embedded-shorten-v2.00",
    }[shorten]
    fields = [
        f"sample_count -i {len(values)}",
        "sample_rate -i 16000",
        "channel_count -i 1",
        f"sample_n_bytes -i {1 if mu_law else 2}",
        "sample_byte_format -s1 1" if mu_law else "sample_byte_format -s2 01",
        f"sample_coding -s{len(coding)} {coding}",
    ]
    header = "\n".join(["NIST_1A", "   1024", *fields, "end_head", ""]).encode().ljust(1024)
    if not shorten:
        return header + np.asarray(values, "<i2").tobytes()
    return header + _shorten(values, MU_LAW if mu_law else SIGNED_16_LITTLE_ENDIAN, shorten)
