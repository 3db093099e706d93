"""What a label says by itself, in the words of clinics, sleep laboratories and headsets."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from streamer.channels.labels import is_site


class Meaning(NamedTuple):
    type: str
    what: str  # ends the sentence "its label names ..."
    plain: bool = False  # the label spells the type out, as `ECG2` does


class _Rule:
    """`within` counts anywhere in a label, and `alone` only with sides, numbers and the like.

    Both list patterns, in which `_` is a space that may be left out.
    """

    def __init__(self, kind: str, what: str, within: str, alone: str = "", plain: bool = False):
        self.meaning = Meaning(kind, what, plain)
        self.within = re.compile("|".join(within.split()).replace("_", " ?") or "$^")
        self.alone = re.compile("|".join(alone.split()).replace("_", " ?") or "$^")


_BANDS = r"(delta|theta|alpha|beta|gamma|sigma)"
# The first that fits holds: `ECG rate` is a rate, `Chest EMG` a muscle and `Pulse trigger` a pulse.
_RULES = (
    _Rule(
        "misc",
        "a measure of contact or quality",
        r"imped resist qualit \b[ce]q\b \bhsi\b \bsqi\b \bimp\b horseshoe head_band lead_off "
        r"\bloff\b poor_sig signal_(str|lev) \brssi\b is_good touching ohm",
        r"contact(_status)? (raw)?cq\w* off on_head fit \w*_ok",
    ),
    _Rule(
        "misc",
        "a derived value",
        rf"\brate\b \bbpm\b \bpow(er)?\b {_BANDS}.*[a-z] [a-z].*{_BANDS} ^(pm|mc|fe)\s[a-z]{{4}} "
        r"attention meditation mellow concentration engagement excitement relaxation \ba_eeg\b "
        r"blink_str entropy suppr \bhrv\b hypnogram \bstag(e|es|ing)\b spectr \bfreq \btrend",
        r"ibi rr_i? r_r bursts? bsr bis sef cfm dsa rms focus stress interest calm",
    ),
    _Rule(
        "misc",
        "oximetry",
        r"s_[pa]_[o0]_2 \bo_sat \bo_2_sat satur oxim oxyg \boxy?\b \box_stat \btc_p?_c?o_2 "
        r"\bp?_et_co_2 \bnonin \bf?nirs \bhb_[ort]\b \boptics \brs_o_2 \bfi_o_2",
        r"sat spo sao ox_?stat\w*",
    ),
    _Rule("ecg", "the heart", r"e[ck]g", plain=True),
    _Rule("eog", "the eyes", r"eog", plain=True),
    _Rule("emg", "a muscle", r"emg", plain=True),
    _Rule("resp", "breathing", r"\b(resp|rsp)\s.*plet inductance"),
    _Rule(
        "misc",
        "the pulse",
        r"puls plet ppg \bbvp\b heart_(rate|beat) \bptt\b blood \bherzf \bpouls perfusion",
        r"pr d?hr hf plth pl pwa pat bp [an]bp n?ibp art sys dia pi ir red infrared ambient beat",
    ),
    _Rule("misc", "snoring or sound", r"snor schnarch ronfl ronq sound audio microph \bmic\b",
          r"micro phono db(_?a)? tracheal? vibration voice speech"),
    _Rule("misc", "light or a photic stimulator", r"phot[io] \bfoto strobe flash light lumin licht",
          r"ph ips pho phot lux diode"),
    _Rule(
        "misc",
        "motion or posture",
        r"accel gyro magneto magn\b quatern \bquat\b \bimu\b \bmems\b motion \bmot\s orientat "
        r"gravit posit postur body_pos \bactigr activity \bangle \bangular \blage\b compass "
        r"\b(acc|acl|gyr|mag|rot|pos|grav)_[xyz]\b \b[xyz]_(acc|gyr|mag|axis|dir) elevation "
        r"gaze pupil eye_?track (?<!eye\s)(?<!leg\s)(?<!limb\s)movement",
        r"acc acl gyr pos b_?pos body act move pitch roll yaw tilt [xyz] [agm][xyz] q[wxyz]",
    ),
    _Rule(
        "misc",
        "temperature or skin conductance",
        r"temperat \bgsr\b \beda\b galvan conductan electroderm "
        r"(skin|body|core|room|rectal|oral)_temp \btemp\s(skin|body|core|room|rect|oral|amb|ax)",
        r"temp tmp sc scl scr edr",
    ),
    _Rule(
        "resp",
        "breathing",
        r"\bresp(?!on) \brsp\b breath flow thora[xck] \bthor?\b abdo \babd\b \babdm chest effort "
        r"nasal cann?ula therm \brip \bbelt \bp_?taf pneum \bribcage \brib\scage \batem \batmung "
        r"capno \bco_2 tidal \bnas_pres \bn_pres \bo?esoph \bflux \bflujo \btora[xc] "
        r"\bbauch \bbrust \baddom \bflusso \bsouffle \bdebit \bnasen",
        r"air new_air sum x_?sum naf(_?p)? nasop ther thx ab rc pes vtot insp canule flw oral np "
        r"png pres",
    ),
    _Rule("misc", "a pressure, or a ventilator's value", r"\b[cbeix]i?_?pap\b \bpap\b \bpress leak",
          r"c_?pres+ mask(_pres)? vt tv"),
    _Rule("ecg", "the heart", r"heart cardia cardio \bherz\b \bcoeur",
          r"(lead_|ml_?)?i{1,3} a_?v_?[rlf] la ra ll lead_v"),
    _Rule(
        "eog",
        "the eyes",
        r"\b[lr]?eyes?\b ocul canth \bauge \boeil \byeux \bojo \bblink",
        r"[lr]oc [lr][ul]e [lr]lc [lr]uc [vh]eo[lrud]? [vh]e io so lo [lr]io [lr]so eo[lr] [lr]eo",
    ),
    _Rule(
        "emg",
        "a muscle",
        r"\b[lrc]?chin([lrzac]|\b) ment(al|on) subm \bkinn \b[lr]?legs?[lr]?\b \b[lr]?arms?\b "
        r"tibia \btib[lr]?\b \blimb \bplm masset \bjaw delt[ao]i bicep tricep gastroc soleus "
        r"trapez flexor extensor forearm \bneck\b muscle intercost diaphragm \bbein \bjambe "
        r"\bpierna zygomaticus corrugator orbicul quadricep brux sternocl ",
        r"[lr]at [lr]?ta fdi apb adm fds fcr ecr edc scm del[tds] milo mylo dx sx hand foot wrist",
    ),
    _Rule(
        "misc",
        "a counter, a clock or a flag",
        r"count \bcnt\b time_?stamp \btime\b \bclock \bindex\b sequence \bseq\b packet package "
        r"\bsample_(n|id) batt \bcharg \bvalid \bflags?\b interpolat checksum \bcrc\b reserved "
        r"not_used unused hardware_?marker \bfw\b buffer \berror dropped (marker|event)_(date|dur)",
        r"samples? frame epoch trial block run session subject id idx bat vbat a[ck]+u "
        r"date ts dt delta_t stat",
    ),
    _Rule(
        "stim",
        "a trigger",
        r"trigg \btrig \btrg marker \bmarks?\b \bevents?\b \bstim \bttl \bsync \bmkr \bmrk "
        r"annotat \bdigital \bbutton \bresponse \bdin\b",
        r"status sti evt mk dio di dig(_in)? ppt upp?t",
    ),
    _Rule("misc", "a DC or spare input", r"\baux \bdc\b \banalog \bmisc\b \$ \bspare\b \bstatus\b",
          r"other vns erg ai ain ainp adc gnd ground cms drl bias empty"),
)  # fmt: skip
# EDF+ puts the kind of signal first.
_FIRST_WORDS = {
    **{kind: Meaning(kind, "an electrode", True) for kind in ("seeg", "ecog", "dbs")},
    "ieeg": Meaning("seeg", "an electrode", True),
    **{kind: Meaning(kind, "an MEG sensor", True) for kind in ("meg", "mag", "grad")},
    "megmag": Meaning("mag", "an MEG sensor", True),
    "meggrad": Meaning("grad", "an MEG sensor", True),
}
_ELECTRODE = Meaning("eeg", "an electrode", True)
_PREFIX = re.compile(r"(eeg|pol)[\s_.:-]+(?=\S)", re.I)
_REFERENCE = re.compile(
    r"((?<=\w)\s*[-:/_ ]\s*(ref\w*|le|ar|av[eg]?|car|gnd|g2|cz|fpz|[am][12]([-+/]?[am][12])?)"
    r"|(?:(?<=\d)|(?<=oc))[am][12])$",
    re.I,
)
_WORD_EDGE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_SIDES = "l r left right lt rt li re links rechts"
_FILLERS = frozenset(f"{_SIDES} raw ch chan channel sensor signal input value upper lower".split())
_SHORT_AND_NUMBERED = ("io", "so", "lo", "dx", "sx", "ai", "di", "mk", "cq")
_CONTACT = re.compile(r"([a-z][a-z'’_ .-]*?)[_ .-]?(\d{1,2})", re.I)
# Numbered like the contacts of a depth array, but never one.
_NO_ARRAY = re.compile(
    r".*(e[ckmo]g|aux|leg|arm|eye|gsr|eda|ppg|tib|[ce]q).*|trig|trg|resp|chin|flow|spo|sao|(et|tc)?co"
    r"|gyro?|misc|dc|erg|din|dio|ttl|mkr|mrk|mark|sync|ainp|adc|abdo?|thor|mic|batt?|puls|plet|imp"
    r"|png|del[tds]|rsp|rip|belt|plm|dx|sx|stim|time|flag|kinn|bein|subm|quat|hsi"
)
_GENERIC = re.compile(r"((eeg|exg|ch|chan|channel|electrode|col|column|raw|e|x|v|bip)_?)*")


def bare(label: str) -> str:
    """Without a prefix such as `EEG` and a reference such as `-M2`."""
    label = re.sub(r"#\d+$", "", label.strip())
    label = re.sub(r"^(.+)\+\s*-?\s*\1-$", r"\1", label)  # both inputs, as in `PNG1+PNG1-`
    while prefix := _PREFIX.match(label):
        label = label[prefix.end() :]
    return _REFERENCE.sub("", label).rstrip(". ")


def names_site(label: str) -> bool:
    """Whether it is a site of the 10-05 system, or a pair of them."""
    return all(is_site(part.strip()) for part in re.split("[-:/]", bare(label)))


def is_generic(label: str) -> bool:
    """Whether it only numbers a channel, as `EEG 26` and `ch3` do."""
    return bool(_GENERIC.fullmatch(re.sub(r"[\W\d_]+", "", bare(label).casefold())))


def contact(label: str) -> tuple[str, set[int]] | None:
    """The stem and numbers of a label like a depth contact's, as `LA3` and `LA3-LA4` are."""
    label = bare(label)
    pair = re.fullmatch(r"(.*\d)\s*-\s*\D*(\d{1,2})", label)
    if not (match := _CONTACT.fullmatch(pair[1] if pair else label)):
        return None
    return match[1].casefold(), {int(match[2]), int(pair[2] if pair else match[2])}


def may_be_array(stem: str) -> bool:
    """Whether surgeons might give an array this name, although it also means something else."""
    word = re.sub(r"^(l|r|left|right)[_ .-]|^[lr](?=temp)|[_ .-]?['’]$", "", stem)
    return len(word) <= 4 and not _NO_ARRAY.fullmatch(word)


@lru_cache(maxsize=8192)
def meaning_of(label: str) -> Meaning | None:
    """None for a site, a depth contact or an unknown name."""
    label = label[:200]
    if names_site(label):
        return _ELECTRODE if label[:3].casefold() == "eeg" else None
    if re.fullmatch(r"[lr]_?temp\w*\d", bare(label), re.I):  # a temporal lobe has a side
        return None
    words = _words(label)
    first = words[0] if words else ""
    if first in ("seeg", "ecog", "dbs", "ieeg") and not re.search("e[ckmo]g", " ".join(words[1:])):
        return _FIRST_WORDS[first]
    # Both as it is and split at capitals: `SpO2` is one word, and `LegL` two.
    spelt = _words(bare(label)), _words(_WORD_EDGE.sub(" ", bare(label)))
    cores = {_core(own) for own in spelt}
    ends = re.split(r"\s*[-:/]\s*", bare(label))
    if len(ends) == 2:  # a pair such as ROC-LOC
        ones, others = (_core(_words(end)) for end in ends)
    for rule in _RULES:
        if (
            any(rule.within.search(" ".join(own)) for own in spelt)
            or any(map(rule.alone.fullmatch, filter(None, cores)))
            or (
                len(ends) == 2
                and rule.alone.fullmatch(ones or " ")
                and (rule.alone.fullmatch(others or " ") or is_site(ends[1]))
            )
        ):
            return rule.meaning
    if first == "temp" and not label[4:5].isalpha() and not contact(label):
        return Meaning("misc", "temperature or skin conductance")
    return _ELECTRODE if first in ("eeg", "exg") else _FIRST_WORDS.get(first)


def type_from_label(label: str) -> str | None:
    """The type that a label gives away, without regard to its neighbours."""
    meaning = meaning_of(label)
    return meaning.type if meaning else None


def _words(text: str) -> list[str]:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"\b([a-z])\.(?=[a-z]\b)", r"\1", "".join(letters).casefold())  # H.R.
    text = re.sub(r"\b(left|right)(?=[a-z]{3})", r"\1 ", text)
    return re.findall(r"[^\W\d_]+|\d+|\$", text)


def _core(words: list[str]) -> str:
    """What is left without sides and numbers. A lone letter with a number is a contact."""
    kept = [word for word in words if word not in _FILLERS and not word.isdecimal()]
    numbered = any(map(str.isdecimal, words))
    short = len(kept) == 1 and len(kept[0]) <= 2 and kept[0] not in _SHORT_AND_NUMBERED
    return "" if numbered and (short or kept == ["iii"]) else " ".join(kept)
