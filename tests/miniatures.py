"""Corpora in the layouts of the real ones, filled with the tiny quickstart's speech."""

import io

import numpy as np
import soundfile
from scipy.signal import resample_poly

from posteria import hmm, tables
from posteria.data.datadir import DataDir
from posteria.lang.langdir import Lang
from sphere import sphere


def lay_out(root, files, recase=str):
    for name, content in files.items():
        path = root / recase(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return root


def speech(work, name, count):
    """(speaker's number, number, samples, words) for some utterances of a set."""
    data = DataDir.load(work / "data" / name)
    voices = list(data.speakers())
    for number, utt in enumerate(sorted(data.utterances, key=lambda utt: utt[-5:])[:count]):
        samples, _ = soundfile.read(data.tables["wav.scp"][utt], dtype="int16")
        yield (
            voices.index(data.tables["utt2spk"][utt]),
            number,
            samples,
            data.tables["text"][utt].upper(),
        )


def pronunciations(work):
    """With ASCII names for the phones."""
    entries = [
        line.split()
        for line in (work / "data/local/dict/lexicon.txt").read_text("utf-8").splitlines()[:-1]
    ]
    phones = sorted({phone for _, *spelling in entries for phone in spelling})
    names = {phone: "x" + chr(97 + i // 26) + chr(97 + i % 26) for i, phone in enumerate(phones)}
    return {word: " ".join(map(names.get, spelling)) for word, *spelling in entries}


def arpa(words):
    unigrams = "".join(f"-1.7 {word} 0\n" for word in [*words, "</s>", "<UNK>"])
    head = f"\\data\\\nngram 1={len(words) + 3}\nngram 2=2\n\\1-grams:\n-99 <s> 0\n"
    bigrams = f"-1.7 {words[0]} {words[1]}\n-1.5 {words[1]} {words[0]}\n"
    return f"{head}{unigrams}\\2-grams:\n{bigrams}\\end\\\n"


def resource_management(work, count):
    lexicon, tests = pronunciations(work), ["4_feb89", "5_oct89", "6_feb91", "7_sep92"]
    first, second = "rm1_audio1/rm1", "rm1_audio2/2_4_2"
    files, prompts = {}, "; prompts\nCUTTER+S (SA1)\nCUTTER+S (SB01)\n"
    for speaker, number, samples, words in speech(work, "train", count):
        folder = f"{first}/ind_trn" if speaker % 4 else f"{second}/rm1/ind/dev_aug"
        files[f"{folder}/s{speaker:02}0_4/sr{number:03}.sph"] = sphere(samples)
        prompts += f"{words} (SR{number:03})\n"
    for left_out in ("sa1", "sb01"):
        files[f"{first}/ind_trn/s010_4/{left_out}.sph"] = sphere(samples)
    for speaker, number, samples, words in speech(work, "test", 12):
        path, test = f"rm1/ind/eval/t{speaker:02}0_1/st{number:04}.sph", tests[number % 4]
        files[f"{second}/{path}"] = sphere(samples, shorten=2)
        index = f"{second}/rm1/doc/tests/{test}/{test[0]}_indtst.ndx"
        files[index] = files.get(index, "; a comment\n") + "/" * (number % 2) + path + "\n"
        prompts += f"{words} (ST{number:04})\n"
    anything = "".join(f" {word.upper()}\n" for word in lexicon)
    pairs = "".join(f">{word.upper()}\n{anything} SENTENCE-END\n" for word in lexicon)
    opening = f"/* A word follows >\n * and so on */\n>SENTENCE-END\n{anything} CUTTER+S\n"
    entries = "".join(f"{word} {phones}\n" for word, phones in lexicon.items())
    cutters = "cutter+s q kcl k ah+1 pcl axr tcl t s\n"
    return files | {
        f"{first}/doc/al_sents.snr": prompts,
        f"{first}/doc/wp_gram.txt": f"{opening}{pairs}>CUTTER+S\n GO\n STOP\n",
        f"{second}/score/src/rdev/pcdsril.txt": f"; header\nTitle line\n{cutters}{entries}",
    }


MARKED_UP = r"[tongue_click] [<door] Go\. <stop> . %PERCENT \(PAREN le:ft *up* ~ [beep/]"


def wall_street_journal(work, count, *, merged):
    files = {}

    def add(disc, name, content):
        name = name if merged else f"{disc}/{name}"
        files[name] = files.get(name, type(content)()) + content

    def record(index, disc, claimed_disc, folder, name, samples, words, suffix=".wv1"):
        add(*index, f"{claimed_disc}: {folder}/{name[:3]}/{name}{suffix}\n")
        add(disc, f"{folder}/{name[:3]}/{name}.wv1", sphere(samples, shorten=1))
        add(
            disc,
            f"{folder.replace('/', '/trans/')}/{name[:3]}/{name[:6]}00.dot",
            f"{words.title()} ({name})\n",
        )

    si84, si200 = (
        ("11-13.1", "wsj0/doc/indices/train/tr_s_wv1.ndx"),
        ("13-34.1", "wsj1/doc/indices/si_tr_s.ndx"),
    )
    add(*si84, "; a comment\n11_2_1:wsj0/si_tr_s/401/401c0201.wv1\n")
    for speaker, number, samples, words in speech(work, "train", count):
        place = (
            (si84, "11-2.1", "11_2_1", "wsj0/si_tr_s")
            if speaker % 2
            else (si200, "13-16.1", "13_16_1", "wsj1/si_tr_s")
        )
        record(
            *place,
            f"0{speaker:02}c02{number // 30 + 1:02}",
            samples,
            words + " [breath]" * (number == 0),
        )
    for speaker, number, samples, words in speech(work, "dev", 8):
        index = "13-32.1", "wsj1/doc/indices/wsj1/eval/h1_p0.ndx"
        text = MARKED_UP if number == 0 else words
        record(
            index,
            "13-33.1",
            "13_32_1",
            "wsj1/si_et_h1",
            f"4o{speaker}c02{number + 1:02}",
            samples,
            text,
        )
    for speaker, number, samples, words in speech(work, "test", 12):
        index = "11-13.1", "wsj0/doc/indices/test/nvp/si_et_20.ndx"
        record(
            index,
            "11-14.1",
            "11_14_1",
            "wsj0/si_et_20",
            f"44{speaker}c04{number + 1:02}",
            samples,
            words,
            "",
        )
    words = [word.upper() for word in pronunciations(work)]
    add(
        "13-32.1",
        "wsj1/doc/lng_modl/base_lm/tcb20onp.z",
        "The model starts at \\data\\\n" + arpa(words),
    )
    return files


def librispeech(work, subset, source):
    files = {}
    for speaker, number, samples, words in speech(work, source, 3):
        chapter = f"{len(source)}{speaker}-7"
        folder = f"LibriSpeech/{subset}/{chapter.replace('-', '/')}"
        soundfile.write(audio := io.BytesIO(), samples, 16000, format="FLAC")
        files[f"{folder}/{chapter}-{number:04}.flac"] = audio.getvalue()
        files[f"{folder}/{chapter}.trans.txt"] = f"{chapter}-{number:04} {words}\n".encode()
    return files


def wav(samples, rate=16000, subtype="PCM_16"):
    samples = resample_poly(samples / 32768, rate, 16000).clip(-1, 1)
    soundfile.write(audio := io.BytesIO(), samples, rate, subtype, format="WAV")
    return audio.getvalue()


def word_clips(work):
    """For each word, (voice's number, samples), cut from the training speech by its alignments."""
    data, places = DataDir.load(work / "data/train"), Lang(work / "data/lang").word_positions()
    voices, clips = list(data.speakers()), {}
    for utt, alignment in tables.read(f"scp:{work}/exp/gmm_mono_ali/ali.scp", tables.INT_VECTOR):
        samples, _ = soundfile.read(data.tables["wav.scp"][utt], dtype="int16")
        edges = [*hmm.DEFAULT.phone_starts(alignment), len(alignment)]
        kinds = [places[alignment[edge] // 3] for edge in edges[:-1]]
        starts = [edges[i] for i, kind in enumerate(kinds) if kind in ("begin", "singleton")]
        stops = [edges[i + 1] for i, kind in enumerate(kinds) if kind in ("end", "singleton")]
        pause = samples[:1200]
        for word, start, stop in zip(data.tables["text"][utt].split(), starts, stops, strict=True):
            clip = np.concatenate([pause, samples[160 * start : 160 * stop + 240], pause])
            clips.setdefault(word, []).append((voices.index(data.tables["utt2spk"][utt]), clip))
    return clips


WORD_LISTS = {"a": ["seven", "kitchen", "yellow", "stop"], "b b": ["seven", "music", "go", "west"]}


def phonebook(work):
    """At 8 kHz in mu-law. The sentences have no list, and are for the estimator."""
    files, lines, clips = {}, ["audio\tspeaker\ttext\tlist"], word_clips(work)
    for name, words in WORD_LISTS.items():
        for word in words:
            for take, (voice, samples) in enumerate(clips[word][:8]):
                files[f"{name}/{word} {take}.wav"] = wav(samples, 8000, "ULAW")
                lines.append(f"{name}/{word} {take}.wav\tvoice {voice}\t{word}\t{name}")
    for voice, number, samples, words in speech(work, "dev", 18):
        files[f"other/{number}.wav"] = wav(samples, 8000, "ULAW")
        lines.append(f"other/{number}.wav\tother{voice}\t{words.lower()}")
    for voice, number, samples, words in speech(work, "test", 32):
        files[f"more/{number}.wav"] = wav(samples, 8000, "ULAW")
        lines.append(f"more/{number}.wav\tmore{voice}\t{words.lower()}")
    return files | {"manifest.tsv": "\n".join(lines)}


def speech_commands(work):
    clips, files = word_clips(work), {"_background_noise_/hum.wav": b""}
    for word in ("yes", "no", "left", "seven"):
        for take, (voice, samples) in enumerate(clips[word][:6]):
            files[f"{word}/{voice:08x}_nohash_{take}.wav"] = wav(samples)
    return files


def hiwire(work, count):
    """With one test sentence in three repeated in noise, and the quickstart's phones."""
    files, lines = {}, ["Audio,Speaker,Text,Split,Condition"]
    for name, size in (("train", count), ("test", 12)):
        for voice, number, samples, words in speech(work, name, size):
            copies = {"clean": samples}
            if name == "test" and number % 3 == 0:
                copies["high"] = samples + np.random.default_rng(number).normal(
                    0, 900, len(samples)
                )
            for condition, audio in copies.items():
                files[f"{condition}/{name}{number}.wav"] = wav(audio)
                lines.append(
                    f'{condition}/{name}{number}.wav,{name}{voice},"{words}",{name},{condition}'
                )
    lexicon = (work / "data/local/dict/lexicon.txt").read_bytes()
    return files | {"manifest.tsv": "\ufeff" + "\r\n".join(lines), "lexicon.txt": lexicon}


def speechocean(work):
    files = {"resource/lexicon.txt": b"GO\tG OW1\nGO\tG OW0\nUP\tAH1 P\n"}
    for name, text in (("train", "GO UP"), ("test", "UP")):
        rows = {"wav.scp": "", "text": "", "utt2spk": ""}
        for voice, number, samples, _ in speech(work, name, 3):
            utt, speaker = f"0{len(name)}{voice}{number}", f"{len(name)}{voice}"
            files[f"WAVE/SPEAKER{speaker}/{utt}.WAV"] = wav(samples)
            for table, value in zip(
                rows, (f"WAVE/SPEAKER{speaker}/{utt}.WAV", text, speaker), strict=True
            ):
                rows[table] += f"{utt}\t{value}\n"
        files |= {f"{name}/{table}": content.encode() for table, content in rows.items()}
    return {f"speechocean762/{name}": content for name, content in files.items()}


def numbers(work, calls):
    """Strings of four out of five digits. Every seventh call is in mu-law, with noise tags."""
    clips, rng, files = word_clips(work), np.random.default_rng(0), {}
    for call in range(95, 95 + calls):
        words = list(rng.choice(["one", "two", "four", "six", "seven"], 4))
        samples = np.concatenate([clips[w][rng.integers(len(clips[w]))][1] for w in words])
        name, is_odd = f"{call // 100}/NU-{call}.zipcode", call % 7 == 0
        files[f"speech/{name}.wav"] = wav(samples, 8000, "ULAW" if is_odd else "PCM_16")
        files[f"trans/{name}.txt"] = (
            "<bn> " * is_odd + (" <pau> " if is_odd else " ").join(words) + " \n\n"
        )
    for kind, text in (
        ("phone", "two fif<ty>*"),
        ("street", "one hundred"),
        ("other1", "one two*"),
    ):
        files[f"speech/0/NU-95.{kind}.wav"], files[f"trans/0/NU-95.{kind}.txt"] = (
            wav(samples, 8000),
            text,
        )
    return files | {"speech/0/NU-96.other2.wav": wav(samples, 8000)}


TIMIT_PHONES = """aa ae ah aw ay b ch d dh dx eh er ey f g hh ih iy jh k l m n ng ow oy p r s sh t
    th uh uw v w y z ao ix zh el en epi ax"""


def timit(work, count):
    """Each of the quickstart's phones takes a name of TIMIT's. Silence is cut into closures."""
    spellings, files = pronunciations(work), {"timit/doc/timitdic.txt": "; no use to us\n"}
    own = sorted({phone for spelling in spellings.values() for phone in spelling.split()})
    names = dict(zip(own, TIMIT_PHONES.split() * 2, strict=False))
    speakers = {
        "train": (
            "train",
            count,
            [f"{'mf'[i % 2]}ab{chr(97 + i % 26)}{i // 26}" for i in range(40)],
        ),
        "dev": ("test", 8, ["faks0", "mgwt0", "fdac1"] * 9),
        "test": ("test", 8, ["mdab0", "felc0", "mzzz9"] * 9),
    }
    for name, (folder, size, people) in speakers.items():
        for voice, number, samples, words in speech(work, name, size):
            said = [names[p] for word in words.lower().split() for p in spellings[word].split()]
            labels = "".join(f"0 1 {label}\n" for label in ["h#", "q", *said, "tcl"])
            for sentence in (f"sx{number}", "sa1"):
                stem = f"timit/{folder}/dr1/{people[voice]}/{sentence}"
                files[f"{stem}.wav"], files[f"{stem}.phn"] = sphere(samples), labels
                files[f"{stem}.wav.wav"] = b"a repackaged copy"
    return files


def recordings(work, count):
    """Test utterances as recordings/SPEAKER/N.wav, each with its text beside it."""
    files = {}
    for speaker, number, samples, words in speech(work, "test", count):
        files[f"recordings/{speaker}/{number}.wav"] = wav(samples)
        files[f"recordings/{speaker}/{number}.txt"] = f"{words.capitalize()}.\r\n"
    return files


def examples(work, shots, words=("go", "left", "red", "seven")):
    """(examples/WORD/N.wav; other clips of those words, by word)."""
    files, others = {}, {}
    for word, takes in word_clips(work).items():
        clips = [samples for _, samples in takes]
        others[word] = clips[shots:]
        if word in words:
            files |= {f"examples/{word}/{n}.wav": wav(x) for n, x in enumerate(clips[:shots])}
    return files, others
