"""Random changes to speech that stand in for other voices, rooms and microphones.

They are made where that is cheapest for the network's input: to filter banks and to cepstra in
every epoch, and to the audio itself for an encoder, whose frames cannot be changed afterwards.
"""

from dataclasses import dataclass, replace

from posteria.base.options import Options, option


@dataclass(frozen=True)
class DistortionOptions(Options):
    stretch: float = option(0.2, "greatest change of speed", low=0, high=0.5)
    warp: float = option(0.16, "greatest change of all frequencies", low=0, high=0.5)
    reverberation: float = option(0.3, "share of the speech that gets some", low=0, high=1)
    noise: float = option(0.4, "share that gets noise, from 3 to 30 dB below it", low=0, high=1)
    narrow_band: float = option(0.25, "share that loses its low and high bands", low=0, high=1)
    masking: float = option(
        0.25, "about this share of frames and of bands is hidden", low=0, high=1
    )
    mixing: float = option(0.0, "greatest weight of other speech added to the input", low=0, high=2)


@dataclass(frozen=True)
class Severity(Options):
    distortion: float = option(
        1.0, "factor on the shares of reverberation, noise, narrow bands and masks", low=0, high=2
    )

    def scale(self, options: DistortionOptions) -> DistortionOptions:
        names = "reverberation", "noise", "narrow_band", "masking"
        shares = {name: min(1.0, self.distortion * getattr(options, name)) for name in names}
        return replace(options, **shares)
