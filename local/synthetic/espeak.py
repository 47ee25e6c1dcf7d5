"""eSpeak NG, from the espeakng-loader wheel.

eSpeak NG is under the GPL. This is the only file of posteria that loads it, and only the
synthetic dataset runs this file.
"""

import contextlib
import ctypes
from pathlib import Path
from typing import Any

import espeakng_loader
import numpy as np

from posteria.datasets import Floats
from posteria.errors import PosteriaError

# Constants of eSpeak's speak_lib.h.
SYNCHRONOUS, DONT_EXIT, UTF8, BY_CHARACTER = 2, 0x8000, 1, 1
RATE, PITCH = 1, 3
IPA_WITH_SPACES = 0x02 | ord(" ") << 8
CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p
)


class Espeak:
    """American English. The library keeps global state, so make only one."""

    def __init__(self) -> None:
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        self._library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        # eSpeak cuts long paths short, so it is given its data by a relative one.
        self._data = Path(espeakng_loader.get_data_path())
        with contextlib.chdir(self._data.parent):
            self.rate: int = self._library.espeak_Initialize(SYNCHRONOUS, 0, b".", DONT_EXIT)
        if self.rate <= 0:
            raise PosteriaError(
                f"{self._data}: eSpeak NG did not start. Reinstall espeakng-loader."
            )
        self._blocks: list[Floats] = []
        self._callback = CALLBACK(self._collect)
        self._library.espeak_SetSynthCallback(self._callback)

    def _collect(self, samples: Any, count: int, events: Any) -> int:
        if count > 0:
            self._blocks.append(np.ctypeslib.as_array(samples, (count,)).astype(np.float32))
        return 0

    def _set_voice(self, name: str) -> None:
        with contextlib.chdir(self._data.parent):
            if self._library.espeak_SetVoiceByName(name.encode()):
                raise PosteriaError(f'eSpeak NG has no voice "{name}". Reinstall espeakng-loader.')

    def phones(self, word: str) -> list[str]:
        """In IPA, without stress marks."""
        self._set_voice("en-us")
        text = ctypes.c_char_p(word.encode())
        spelled = self._library.espeak_TextToPhonemes(ctypes.byref(text), UTF8, IPA_WITH_SPACES)
        return spelled.decode().replace("\u02c8", "").replace("\u02cc", "").split()

    def say(self, text: str, variant: str, words_per_minute: int, pitch: int, seed: int) -> Floats:
        """Samples at `self.rate`. `pitch` runs from 0 to 99."""
        self._set_voice(f"en-us+{variant}")
        self._library.espeak_SetParameter(RATE, words_per_minute, 0)
        self._library.espeak_SetParameter(PITCH, pitch, 0)
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(seed))
        self._blocks = []
        content = text.encode() + b"\0"
        self._library.espeak_Synth(
            content, ctypes.c_size_t(len(content)), 0, BY_CHARACTER, 0, UTF8, None, None
        )
        return np.concatenate(self._blocks)
