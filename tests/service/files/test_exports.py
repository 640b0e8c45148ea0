"""Files as other programs export them."""

import io
import json
import shlex
import zipfile
from datetime import UTC, datetime
from itertools import combinations

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.files.follows import read_follows
from streamer.files.messages import read_messages
from tests.support.reference import rows_of

T = 1_700_000_000  # 2023-11-14 22:13:20 UTC
HEADER = ["user", "time", "sentiment"]
ROWS = [("ann", T, 0.5), ("7", T + 60, -0.25), ("Zoë", T + 120, 1.0)]
POSTS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def lines(posts):
    return "".join(json.dumps(post) + "\n" for post in posts)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def moment(time):
    return datetime.fromtimestamp(time, UTC).replace(tzinfo=None)


def serial(time):
    return time / 86400 + 25569


CLEAN = table("user,time,sentiment", ROWS)


@pytest.fixture
def save(tmp_path):
    def run(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return run


@pytest.fixture
def read(save):
    return lambda content, **settings: rows_of(read_messages(save(content), Settings(**settings)))


@pytest.fixture
def refusal(read):
    def run(content, **settings):
        with pytest.raises(InputError) as raised:
            read(content, **settings)
        return str(raised.value)

    return run


@pytest.fixture
def follow_advice(slant, save):
    """The rows that are read with the flags that a refusal proposes."""

    def run(content, message):
        flags = shlex.split(message.rpartition("Try: ")[2])
        return [tuple(row.values()) for row in json.loads(slant("check", save(content), "--json", *flags).out)["rows"]]

    return run


SAME = {
    "array": json.dumps(POSTS),
    "indented array": json.dumps(POSTS, indent=2),
    "array with NaN": json.dumps([post | {"place": float("nan")} for post in POSTS]),
    "array in a reply": json.dumps({"data": POSTS, "meta": {"count": 3}}),
    "array in an indented reply": json.dumps({"data": POSTS}, indent=2),
    "indented objects": "\n".join(json.dumps(post, indent=2) for post in POSTS),
    "fence": f"```csv\n{CLEAN}```\n",
    "fence among prose": f'Here are the "posts", by user:\n\n```\n{CLEAN}```\nAnything else?\n',
    "fenced array": f"```json\n{json.dumps(POSTS, indent=1)}\n```",
    "fence inside a post": table("user,time,sentiment,text", [(*row, '"a\n```\nb\n```\n"') for row in ROWS]),
    "markdown table": "| user | time | sentiment |\n|:--|--:|---|\n"
    + "".join(f"| {u} | {t} | {s} |\n" for u, t, s in ROWS),
    "a post that begins with a quotation": table("user,time,sentiment,text", [(*row, '"Great" film') for row in ROWS]),
    "date and clock apart": table("date,time,user,sentiment", [(*str(moment(t)).split(), u, s) for u, t, s in ROWS]),
    "user and user name": table("username,user_id,time,sentiment", [("other", *row) for row in ROWS]),
    "a signed score beside its label": table("user,time,score,label", [(*row, "positive") for row in ROWS]),
    "sentiment beside upvotes": table("user,time,sentiment,score", [(*row, 3) for row in ROWS]),
}


@pytest.mark.parametrize("name", SAME)
def test_same_messages(read, name):
    assert read(SAME[name]) == ROWS


@pytest.mark.parametrize("rival", ["compound", "vader_compound", "tone", "x"])
def test_upvotes_are_not_taken_for_the_sentiment(refusal, follow_advice, rival):
    content = table(f"author,created_utc,score,{rival}", [(u, t, n + 1, s) for n, (u, t, s) in enumerate(ROWS)])
    message = refusal(content)
    assert f"could be in '{rival}', 'score'" in message
    assert follow_advice(content, message) == ROWS


def test_a_confidence_is_not_taken_for_the_sentiment(refusal, follow_advice):
    content = table("user,time,label,score", [("a", T, "NEGATIVE", 0.99), ("b", T + 1, "POSITIVE", 0.6)])
    assert follow_advice(content, refusal(content)) == [("a", T, -0.99), ("b", T + 1, 0.6)]


def test_the_chosen_columns_are_named(read, caplog):
    read(CLEAN)
    assert not caplog.text
    read(table("author,username,created_utc,score", [("a", "b", T, 3)]))
    assert "the user from 'author' (not 'username'; see --user-field), the time from 'created_utc'" in caplog.text
    assert "'score' holds whole numbers" in caplog.text


@pytest.mark.parametrize("text", ["time after time after time", "a user had a time to score", "time"])
def test_unknown_columns_get_every_flag_at_once(refusal, follow_advice, text):
    content = "Posts,,,\n" + table("who,when,tone,text", [(*row, text) for row in ROWS])
    message = refusal(content)
    assert "Its columns are 'who', 'when', 'tone', 'text'" in message
    assert message.endswith("Try: --user-field who --time-field when --sentiment-field tone")
    assert follow_advice(content, message) == ROWS


def test_a_name_that_merely_has_time_in_it_is_not_proposed_first(refusal, follow_advice):
    header = "post_sentiment,post_sentiment_confidence,times_shared,name,post_created"
    content = table(header, [("negative", 0.5, 3, "a", moment(T))])
    assert follow_advice(content, refusal(content)) == [("a", T, -0.5)]


def test_flags_for_values_come_with_those_for_columns(refusal):
    content = table("who,when,mood", [("a", "01/02/2023", "Good"), ("b", "02/03/2023", "Negative")])
    assert refusal(content).endswith("--sentiment-field mood --date-order 'dmy|mdy' --labels good=X,negative=-1")


@pytest.mark.parametrize("setting", ["user_field", "time_field", "id_field", "confidence_field", "only"])
def test_a_named_column_must_be_there(refusal, setting):
    assert "has no column 'absent'" in refusal(CLEAN, **{setting: {"absent": ["a"]} if setting == "only" else "absent"})


@pytest.mark.parametrize("labels", [("Positive", "NEUTRAL", "negative"), ("Bullish", "neutral", "BEARISH")])
def test_usual_labels_are_read_and_said(read, caplog, labels):
    content = table("user,time,sentiment", [("a", T + n, label) for n, label in enumerate(labels)])
    assert [score for _, _, score in read(content)] == [1, 0, -1]
    assert f"{labels[2].lower()} as -1" in caplog.text


def test_bad_rows_are_counted_by_reason(read, refusal, caplog):
    bad = [("a", T, cell) for cell in ["NULL", ""] * 250] + [("a", T, 11 + n) for n in range(30)]
    content = table("user,time,sentiment", ROWS + bad)
    assert read(content, skip_bad_rows=True) == ROWS
    missing, outside = caplog.messages
    assert "sentiment is missing (500 such rows: line 5, line 6, line 7, line 8, line 9, ...)" in missing
    assert "line 505: sentiment 11 is outside" in outside and "(30 such rows" in outside
    assert len(refusal(content).splitlines()) == 3


def test_a_repeated_id_counts_once(read, refusal, caplog):
    edited = ("ann", T, -1, 0)
    content = table("user,time,sentiment,id", [(*row, n) for n, row in enumerate(ROWS)] * 2 + [edited])
    assert len(read(content)) == 7
    assert read(content, id_field="id") == ROWS
    assert "left out 4 rows" in caplog.text
    assert "line 9: id is missing" in refusal(content + f"a,{T},1,\n", id_field="id")
    assert "rounded by a spreadsheet" in refusal(content + f"a,{T},1,1.23457E+18\n", id_field="id")


def test_a_bad_row_does_not_use_up_its_id(read):
    content = table("user,time,sentiment,id", [("ann", T, 99, 1), (*ROWS[0], 1)])
    assert read(content, id_field="id", skip_bad_rows=True) == ROWS[:1]


def test_wrapped_fields_in_every_format(read):
    out = [{"label": "NEGATIVE", "score": 0.99}]
    posts = [{"op": op, "user": "a", "time": T, "out": out} for op in "cuu"]
    cell = '"' + json.dumps(out).replace('"', '""') + '"'
    parquet = io.BytesIO()
    pyarrow.parquet.write_table(pa.Table.from_pylist(posts), parquet)
    settings = {"sentiment_field": "out.0.label", "confidence_field": "out.0.score", "only": {"op": ["c", "r"]}}
    for content in (lines(posts), parquet.getvalue(), table("Op,user,time,Out", [(op, "a", T, cell) for op in "cuu"])):
        assert read(content, **settings) == [("a", T, -0.99)]


def test_a_user_that_looks_like_a_date_stays_text(read):
    assert read(lines([POSTS[0] | {"user": "2020-01-01"}])) == [("2020-01-01", T, 0.5)]


def test_a_date_without_hyphens_among_unix_times_is_refused(refusal):
    assert "20231114, which may be dates or seconds" in refusal(CLEAN + "a,20231114,1\n")


@pytest.mark.parametrize("form", [int, moment, serial])
def test_workbooks(read, form):
    rows = [(7 if user == "7" else user, form(time), score, "two\nlines") for user, time, score in ROWS]
    assert read(workbook(Notes=[["About"]], Empty=[], Posts=[["Title"], [], [*HEADER, "text"], *rows])) == ROWS


def test_serial_dates_in_text_need_the_flag_that_is_named(read, caplog):
    content = table("user,time,sentiment", [(user, serial(time), score) for user, time, score in ROWS])
    read(content)
    assert "--time-unit serial" in caplog.text
    assert read(content, time_unit="serial") == ROWS
    assert read("user,time,sentiment\na,43370.73,1\n", time_unit="serial")[0][1] == 1538069472  # 2018-09-27 17:31:12


def test_sheets_are_never_guessed(read, refusal, save):
    content = workbook(May=[HEADER, ROWS[0]], June=[HEADER, ROWS[1]], Graph=[["follower", "followee"], ["a", "b"]])
    assert "'May', 'June'; choose one with --sheet" in refusal(content)
    assert "no sheet 'July' among 'May', 'June', 'Graph'" in refusal(content, sheet="July")
    assert read(content, sheet="June") == [ROWS[1]]
    assert read_follows(save(content), Settings(sheet="June")).users == ["a", "b"]


def test_a_formula_gives_its_stored_result_and_is_never_evaluated(read, refusal):
    content = workbook(Posts=[[], HEADER, ["a", T, "=1+1"]])
    assert "row 3: sentiment is missing" in refusal(content)
    stored = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stored, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v>0.5</v>").replace(b"<v></v>", b"<v>0.5</v>"))
    assert read(stored.getvalue()) == [("a", T, 0.5)]


NAMES = {
    "cp1252": ["Zoë", "François", "Müller", "Núñez", "Åsa", "Conceição", "O’Neil", "Þórður"],
    "cp1251": ["Иван", "Мария", "Дмитрий", "Ольга", "Сергей", "Наталья", "Алексей", "Татьяна"],
    "cp1250": ["Łukasz", "Małgorzata", "Paweł", "Bożena", "Michał", "Wiesław", "Jędrzej", "Grażyna"],
    "cp1253": ["Γιώργος", "Μαρία", "Δημήτρης", "Ελένη", "Κώστας", "Αικατερίνη", "Νίκος", "Σοφία"],
    "cp932": ["さくら", "たかし", "山田太郎", "鈴木花子", "ゆうき", "佐藤", "高橋", "ひろし"],
    "gb18030": ["王伟", "李娜", "张敏", "刘洋", "陈静", "杨光", "赵磊", "黄勇"],
    "cp950": ["陳怡君", "林志明", "黃淑芬", "張家豪", "許功蓋", "鄭裏恒", "小美", "Amy陳"],
    "big5hkscs": ["陳大文", "黃家駒", "深水埗", "邨長", "梁朝偉", "張學友", "李嘉欣", "阿強"],
    "cp949": ["김민준", "이서연", "박지훈", "최수빈", "정예은", "강도윤", "똠방각하", "조하은"],
    "euc_jp": ["さくら", "たかし", "山田太郎", "鈴木花子", "ゆうき", "佐藤", "高橋", "ひろし"],
    "iso2022_jp": ["さくら", "たかし", "山田太郎", "鈴木花子", "ゆうき", "佐藤", "高橋", "ひろし"],
    "cp1254": ["Ayşe", "Çağla", "Doğan", "Işıl", "Şükrü", "Gökçe", "Barış", "Yiğit"],
    "mac_roman": ["Zoë", "François", "Müller", "Núñez", "Åsa", "José", "Renée", "Björn"],
}


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_detected_or_among_those_named(read, caplog, encoding):
    rows = [(name, T + n, 1) for n, name in enumerate(NAMES[encoding])]
    content = table("user,time,sentiment", rows).encode(encoding)
    assert read(content, encoding=encoding) == rows
    if encoding == "cp1252":
        assert read(content) == rows
    try:
        assert read(content) == rows or f"{encoding} (" in caplog.text
    except InputError as error:
        assert f"{encoding} (" in str(error)


@pytest.mark.parametrize("encoding", ["cp950", "cp932", "cp949", "gb18030", "euc_jp"])
@pytest.mark.parametrize("count", [1, 2])
def test_even_a_few_names_in_a_multi_byte_page_are_read_or_it_is_named(read, encoding, count):
    for names in combinations(NAMES[encoding][:6], count):
        rows = [(name, T + n, 1) for n, name in enumerate(names)]
        try:
            assert read(table("user,time,sentiment", rows).encode(encoding)) == rows
        except InputError as error:
            assert f"{encoding} (" in str(error)


def test_subjects_in_an_unclear_code_page_are_not_read_as_western(read):
    content = table("user,time,sentiment,tag", [("a", T, 1, "王伟")]).encode("gb18030")
    with pytest.raises(InputError, match=r"gb18030 \('王伟'\)"):
        read(content, subject_field="tag")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32-be"])
def test_a_declared_encoding_holds_for_bytes_that_could_be_utf_8(read, encoding):
    assert read(table("user,time,sentiment", ROWS[:2]).encode(encoding), encoding=encoding) == ROWS[:2]


def test_an_unclear_code_page_matters_only_in_ids(read, refusal):
    assert read(table("user,time,sentiment,text", [("a", T, 1, "£m")]).encode("cp1252")) == [("a", T, 1)]
    assert "code page is unclear" in refusal(table("user,time,sentiment", [("Łukasz", T, 1)]).encode("cp1250"))
