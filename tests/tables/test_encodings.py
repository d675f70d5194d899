import gzip

import pytest

from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.text import decoded
from gridsense_env.feeders.files import read_network
from gridsense_env.recordings.meter_table import read_by_meter
from gridsense_env.recordings.read import read_voltages

WESTERN = ["Süd", "Château d'Eau", "à", "på", "Århus", "Määrä", "São João", "ÉÉ", "€", "°C", "ß"]
CYRILLIC = ["Улица", "ТП-1", "Дом 5", "ул. Ленина", "Счетчик;Напряжение"]


def export(meter, rounds=4):
    return "time,meter,pu\n" + "".join(f"2024-05-13 0{h}:00,{meter},1.01\n" for h in range(rounds))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", WESTERN),
        ("cp1251", CYRILLIC),
        *((utf, WESTERN + CYRILLIC) for utf in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
    ],
)
def test_short_files_keep_their_letters(encoding, names):
    for name in names:
        for text in (f"a,b\n{name},1\n", export(name), f"New Circuit.a\n! {name}\n"):
            assert decoded(text.encode(encoding), "file") == text


def test_a_letter_far_into_an_archive_decides_its_encoding(tmp_path):
    text = export("a") + ("," + " " * 2000 + ",\n") * 1200 + export("Улица").partition("\n")[2]
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode("cp1251")))
    assert read_voltages(tmp_path / "a.gz", None).meter_ids.tolist() == ["a", "Улица"]


def test_any_other_encoding_can_be_named(tmp_path):
    def saved(text):
        (tmp_path / "a.csv").write_bytes(text.encode("cp1250"))
        return {"path": tmp_path / "a.csv", "encoding": "cp1250"}

    assert read_voltages(saved(export("Łódź")), None).meter_ids.tolist() == ["Łódź"]
    assert read_by_meter(saved("meter,zone\n5,Łódź\n"), [5], "zone").tolist() == ["Łódź"]
    lines = read_network(**saved("from,to,r,x,kw\nŁódź,b,1,1,5\n"), nominal_kv=11)
    assert lines.bus_labels == {0: "Łódź", 1: "b"}
    for wrong in ("utf-8", "polish", "base64", 5):
        with pytest.raises(ArgumentError, match="encoding"):
            read_voltages(saved(export("Łódź")) | {"encoding": wrong}, None)
