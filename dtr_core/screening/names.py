"""What the name of a column, or of a value, suggests."""

import re

from dtr_core.analysis.text import fold, level_key

_CODE_NAME = (
    r"(?:.* )?(?:id|pid|mrn)|code|(?:hosp|hospital|site|cent(?:er|re)|clinic|pat|patient|pid|subj(?:ect)?) "
    r"?(?:id|no|nr|num|number|code)?"
)
_LATER_NAME = (
    r"\b(?:after|post|postop\w*|follow ?up|fu|outcome|response|died|dead|death|deaths|event|cens|censored|censor|"
    r"discharge[d]?|los|length of stay|final|change|relapse[d]?|recur|recurrence|dropout|offtrt|[drf]?time|endtime|"
    r"adherence|compliance|taken|cycles|transfer(?:red)?|adverse|side effects?|toxicity|complications?|readmi\w+|"
    r"healed|cured|recovered|(?:ventilat\w+|icu|itu|hospital|inpatient|bed) (?:free )?days|days (?:in|on) \w+|"
    r"intra ?op\w*|pod|pacu|extubation|later)\b|"
    r"\b(?:at|week|month|wk|day) ?(?:[2-9]|[1-9]\d+)\b|\bat [1-9]|^(?:days|weeks|months|years)$|"
    r"^(?!.*(?:walk|\blast\b|\bm 2\b))\w.* (?:[1-9]\d* (?:m|mos?|mths?|months?|w|wks?|weeks?)|(?:m|mo|w) [1-9]\d*) ?$"
)
_EARLIER_NAME = (
    r"\b(?:base|baseline|bl|pre|preop\w*|prior|previous|before|past|history|hx|since|onset|entry|admission)\b|"
    r"\bpost ?(?:bronchodilator|bd|menopaus\w*|prandial|code|partum|void)\b"
)
_TIME_NAME = (
    r"(?:.* )?(?:\w*time|days|weeks|months|years|duration|follow ?up|fu|survival|os|pfs|dfs|rfs|td|tte|aval)(?: .*)?"
)
_STATUS_NAME = (
    r"(?:.* )?(?:cens\w*|cnsr|status|event|died|dead|death|recur\w*|relapse\w*|progress\w*|fail\w*|alive|"
    r"healed|cured|recovered|discharged|remission)(?: .*)?"
)
_PATIENT_NAME = (
    r"(?:patient|pat|pt|participant|person|u?subj(?:ect)?|record|case|study|child|woman)?[ _.-]?(?:id|identifier)|"
    r"(?:patient|pat|pt|participant|person|u?subj(?:ect)?)(?:[ _.-]?(?:no|nr|num|number|code))?|pid|pidnum|mrn|who|"
    r"(?:nhs|chi|chart|(?:medical )?record)[ _.-]?(?:no|nr|num|number)"
)
_SITE_NAME = r".*(?:site|cent(?:er|re)|hosp|clinic|practice|country|access.group).*"
_NO_SITE = r"date|time|day|visit|stay"
_PERSONAL = r"(?:.*[ _.-])?(?:sex|gender|female|male|age|dob|birth\w*)(?:[ _.-].*)?"
_TREATMENT_NAME = r"treat|treatment|treated|(?:treatment |study )?arms?|trt|drug|therapy|intervention|rx|a"
_OUTCOME_NAME = r"(?:primary )?(?:outcome|response|result)|y"
_START_NAME = r"(?:t|time)?[ _.]?(?:start|entry|enter|begin)[ _.]?(?:time|day)?|t0|time0|_t0"
_ENTRY_NAME = r"enrol|entry|inclusion|randomi|consent|regist(?:ered|ration)"
_CENSORING = r"alive|cens|lost|ltfu|withdr|moved|complet|surviv"
_UNKNOWN = r"^(?:unk|n/?k$|not known|missing|\?)"
_LAST_SEEN_NAME = r"last|seen|contact|follow|fu|alive|cens|end"
_MEANS_NO_EVENT = r"(?<![a-z])(?:cnsr|censored|alive|surviv(?:ed|or)|event ?free)(?![a-z])"
_EITHER_WAY = r"(?<![a-z])cens(?:or|oring)?(?![a-z])"
_HARMS = r"(?:died|dead|death|mortality|stroke|mi|relapse|recurrence|bleed|readmission)(?!.*free)(?:[ 0-9].*)?"
_SAMPLING_WEIGHT = (
    r"(?:.* )?(?:sampl\w*|samp|survey|svy|design|selection|population|expansion|raking|poststrat\w*) ?"
    r"(?:weights?|wt|wgt)(?: .*)?|pweight|pwgt|perwt|fnlwgt|wt ?(?:mec|int).*"
)


def words_of(name: str) -> str:
    """So that month12BMI reads as “month 12 bmi”."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Za-z])|[_.-]", " ", name))


def named_as_earlier(name: str) -> bool:
    return bool(re.search(_EARLIER_NAME, words_of(name)))


def named_as_later(name: str) -> bool:
    """`name` may have the column's label after it."""
    return bool(re.search(_LATER_NAME, words_of(name))) and not named_as_earlier(name)


def named_as_group(name: str) -> bool:
    return bool(
        re.fullmatch(
            _CODE_NAME
            + r"|(?:practice|ward|participant|doctor|surgeon|unit|village|school)(?: \w+)?|(?:site|hospital) name",
            words_of(name),
        )
    )


def named_as_place(name: str) -> bool:
    return bool(
        re.match(r"(?:.* )?(?:site|hosp|cent(?:er|re)|clinic\b|region|regl?\b|country|practice|ward)", words_of(name))
    )


def named_as_patient(name: str) -> bool:
    return bool(re.fullmatch(_PATIENT_NAME, fold(name)))


def named_as_site(name: str) -> bool:
    return bool(re.fullmatch(_SITE_NAME, fold(name))) and not re.search(_NO_SITE, fold(name))


def is_plain_name(column: str) -> bool:
    """Whether a column is named for its part in the study, and not for what it holds."""
    others = r"group|allocation|tx|status|event|cens\w*|cnsr|.*\d.*"
    return bool(re.fullmatch(f"{_TREATMENT_NAME}|{_OUTCOME_NAME}|{others}", fold(column)))


def named_as_code(name: str) -> bool:
    return bool(re.fullmatch(_CODE_NAME, words_of(name)))


def named_as_personal(name: str) -> bool:
    """Sex or age, which the rows of one patient share."""
    return bool(re.fullmatch(_PERSONAL, fold(name)))


def named_as_treatment(name: str) -> bool:
    return bool(re.fullmatch(_TREATMENT_NAME, fold(name)))


def named_as_outcome(name: str) -> bool:
    return bool(re.fullmatch(_OUTCOME_NAME, fold(name)))


def named_as_harm(name: str) -> bool:
    return bool(re.fullmatch(_HARMS, fold(name).replace("_", " ")))


def named_as_sampling_weight(name: str) -> bool:
    return bool(re.fullmatch(_SAMPLING_WEIGHT, words_of(name)))


def named_as_follow_up_time(name: str) -> bool:
    words = words_of(re.sub(r"[()]", " ", name))
    return bool(re.fullmatch(_TIME_NAME, words)) and not re.search(r"\bage\b|\d (?:days|weeks|months|years)", words)


def named_as_status(name: str) -> bool:
    return bool(re.fullmatch(_STATUS_NAME, words_of(name)))


def named_as_no_event(name: str) -> bool:
    """A status in which 1 probably means censored."""
    return bool(re.search(_MEANS_NO_EVENT, fold(name).replace("_", " ")))


def named_for_censoring(name: str) -> bool:
    """A status such as "cens", in which 1 is the event in some files and censoring in others."""
    return bool(re.search(_EITHER_WAY, fold(name).replace("_", " ")))


def named_as_start(name: str) -> bool:
    return bool(re.fullmatch(_START_NAME, fold(name)))


def named_as_entry(name: str) -> bool:
    return bool(re.search(_ENTRY_NAME, fold(name)))


def named_as_last_seen(name: str) -> bool:
    return bool(re.search(_LAST_SEEN_NAME, fold(name)))


def reads_as_censored(value: str) -> bool:
    return bool(re.search(_CENSORING, fold(value)))


def reads_as_unknown(value: object) -> bool:
    return bool(re.search(_UNKNOWN, level_key(value)))


def stem_and_number(name: str) -> tuple[str, int]:
    """Such as "cd" and 420. The number is -1 where there is none."""
    words = re.sub(_EARLIER_NAME, "", words_of(name))
    stem = " ".join(re.findall(r"[a-z]{2,}", words)[:1])
    return stem, int("".join(re.findall(r"[0-9]", words))[:9] or -1)
