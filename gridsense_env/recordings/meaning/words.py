"""The words that exports use, in lower case and without accents.

They only save the user a question: what no word explains is asked about, or named as unused.
So a word that is used both ways, such as "delivered", names no direction.
"""

import re
import unicodedata


def _any_of(words: str) -> str:
    """Patterns parted by spaces, in which `*` is any letters and `_` is any punctuation."""
    marks = {"*": r"[^\W\d_]*", "_": r"[\W_]*"}
    return re.sub(r"[*_]", lambda mark: marks[mark[0]], "|".join(words.split()))


def whole(pattern: str) -> str:
    """A pattern that matches no part of a longer word."""
    return rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])"


def folded(text: str) -> str:
    """In lower case and without accents, letter for letter."""
    if text.isascii():
        return text.lower()
    return "".join(unicodedata.normalize("NFKD", letter)[0].lower()[0] for letter in text)


_FUELS = "gas water wasser therms?"
_SIGNED = r"|(?<![^\s_(])(?:[apr]{0}|{0}[apr])(?![^\s_)])"  # A+ and A-
_OBIS = r"|(?<![\d.])(?:1-[01]:)?{0}\.(?:[5789]|29)(?:\.0(?![\d.])|(?=\.[1-9](?![\d.])))"  # 1.8.0

# Where two meanings fit at one place, the earlier wins.
MEANINGS = {
    "other": _any_of(
        r"temp temperatur* humid* irradi* radiation speed pressure weather "
        "amps? amperes? intensit* stromstarke k?w_m2 "
        "freq* hz pf power_factor cos_phi leistungsfaktor thd angle apparent schein* kvah? "
        "costs? coste? costo cout kosten prices? *preis* prix prijs precio prezzo eur usd gbp chf "
        r"*vergutung *verguetung (?:ct?|cents?|p|rp|kr|[oø]re|[€$£])\s?/\s?[km]wh "
        f"{_FUELS} co2 carbon percent* soc "
        "capacity installed installiert* kwp size limit postcode zip latitude longitude "
        "duration length count min minimum max maximum std forecast*"
    )
    + r"|(?<=[(\[])(?:a|m3|°c|%|€|\$|£)(?=[)\]])",
    "current": _any_of("current courant corrente corriente"),  # or "present"
    "electricity": _any_of("stro+m"),  # or current
    "unit": _any_of(
        r"(?:[km]\s?)?(?:w|var)(?:_h)? (?:k\s?)?v vrms volts? p\.?u\.? per_unit "
        "(?:kilo|mega)?watts?(?:_hours?)?"
    ),
    "either": _any_of(
        "delivered received (?:ge)?liefer(?:ung|t) levering geleverd (?:netz)?abgabe"
    ),
    "neither": _any_of("self_consum* eigenverbrauch* autoconsum* autoconsomm* non_renewable"),
    "generation": _any_of(
        "export* eksport* esport* (?:in)?to_(?:the_)?grid grid_out* fe+d_in feed_back "
        r"gen generat* generac* generaz* gerac* generad[ao] genererad produc(?!t\b)* produz* "
        r"*produk[tcs][ijy]* prodott[ao] cedut[ao] revente ue?berschuss* myyty sald "
        r"zonne_(?:pane*|stroom|energie) (?:fv|fit)(?!\d) "
        "pv solar* solaire solceller photovolta* fotovolta* fotowolta* renewable* yield "
        "inje[ck]* inyec* iniez* reverse return* surplus exceden* sold outflow backfeed* "
        "*einspeis* *eingespeist* *erzeug* ertrag ruck(?:liefer|speis)* rueck(?:liefer|speis)* "
        "terug* *opwek* opgewekt* vertid* immess* immission* *inmat* innmat* salg "
        "*tuotan* myynti oddan* oddaw* wprowadz* vyrob* dodavk* termel* visszatap* uretim* "
        "генерац* отдач* выработ* *発電* *売電* *发电* *上网* "
        "capaciti[fv]* kapazitiv*"
    )
    + _SIGNED.format("-")
    + _OBIS.format("2"),
    "consumption": _any_of(
        "import* from_(?:the_)?grid grid_in consum* consomm* conso loads? demand* usage use used "
        "forward purchased? bought inflow offtake withdraw* *bezug* bezogen* *verbrauch* entnahme* "
        "last *verbruik* afname afgenomen soutir* prelie* prelev* *forbru* *uttag* kulutu* osto "
        "pobor* pobran* zuzyci* spotreb* odber* fogyaszt* tuketim* potros* "
        "потреблен* *消費* *使用* *買電* *用电* "
        "inducti[fv]* induktiv*"
    )
    + _SIGNED.format("[+]")
    + _OBIS.format("1"),
    "net": _any_of("net netto* nett?e net[oa] saldo balance"),
    "grid": _any_of("grid netz mains network"),
    "nominal": _any_of(
        "(?:base|service)(?=_(?:k?v|volt)) (?:[uv]_)?nom(?=_k?v) [uv]_nom "
        "nomina* nominel* *nenn* rated vn un"
    ),
    "voltage": _any_of(
        "voltage* voltaje *spannung* *spanning* spaending spænding spenning tension* tensao "
        "jannite* napiec* napet* feszults* gerilim напряжен* *電圧* *电压* vm"
    )
    + _OBIS.format("[357]2"),
    "reactive": _any_of("reacti[fev]* reakti* reattiv* reativ* blind* biern* ^q$"),
    "active": _any_of(
        "acti[fv][aeo]? aktiv* attiv* real wirk* power energ* *leistung puissance poten[cz]* "
        "vermogen effekt teho moc p"
    ),
    "phase": _any_of("(?:phase|fase|faza|vaihe|ph)_(?:l?[123]|[abcrst])(?!\\d) l[123](?!\\d)"),
    "tariff": _any_of("(?:tarif+_)?(?:")
    + _any_of(
        r"(?:t|tarif+[ae]?|tarief|rate)_\d(?!\d) day night off_peak peak shoulder high low normal "
        "ht nt hp hc hoch nieder tag nacht dag dal piek jour nuit "
        "(?:heures_)?(?:pleines|creuses) dia noche punta llano valle giorno notte natt? f[123] "
        "dzien noc paiva yo general controlled"
    )
    + _any_of(")(?:_tarif+)?"),
    "value": _any_of(
        "values? readings? volume *wert valeur valore? waarde varde verdi arvo wartosc"
    ),
    "filler": _any_of(
        r"q total global in of per at to from the interval read (?:5|10|15|30|60)[\s-]?min* "
        "rms avg average mean electric* register"
    ),
}

NOT_ELECTRICITY = re.compile(whole(_any_of(_FUELS)))
TIME = re.compile(
    whole(_any_of("time timestamp date datetime ts tstp epoch datum zeit zeitstempel"))
)
HOUR_COLUMN = re.compile(_any_of("hours? hour_ending he hr hora heure ora stunde uur period[eo]?"))
END = re.compile(whole(_any_of("end ending ende bis fin fine eind* slut*")))
# In the order in which we prefer them, when several columns could name the meter.
METER = (
    "meter|lclid|mpan|mprn|nmi|zahler|zaehler|zahlpunkt|messlokation|compteur|pdl|prm|contador",
    "contatore|pod|cups|ean|matare|maler|mittari|licznik",
    "serial|meter serial|device|sensor",
    "bus|node",
    "customer|household|home|house|site|kunde|client|cliente|klant|name",
    "id",
)
PLACES = METER[3]
UNIT_COLUMN = re.compile(_any_of("units? uom unit_of_measure* einheit unite unidad unita eenheid"))
PHASE_COLUMN = re.compile(whole(_any_of("phases? fase faza fas vaihe ph")))
KIND_COLUMN = re.compile(
    whole(
        _any_of("dir direction flow channel register *richtung richting sens sentido kanal canal")
    )
)
QUALITY_COLUMN = re.compile(
    whole(
        _any_of(
            "quality qualit[ae]* kwaliteit calidad kvalitet laatu jakosc gue?te *status* statut "
            "estado stato flags? valid* invalid* gultig* error fehler"
        )
    )
)
BAD = re.compile(
    _any_of(
        "invalid*(?:_(?:reading|value|data))? "
        "bad err error erreur errore erroneous fault faulty fail* missing no_data "
        "not_(?:ok|valid) nok suspect questionable corrupt* reject* unreliable void offline "
        "ungu[e]?ltig* fehler* fehlend gesto[e]?rt sto[e]?rung ongeldig fout non_valid* no_valid* "
        "schlecht unplausib* *_defe[ck]t* manquant* ogiltig ugyldig virhe* bledn*"
    )
)
GOOD = re.compile(
    _any_of(
        "ok(?:ay)? good valid* actual a measured metered normal verified real reel* "
        "gu[e]?ltig gut gemessen wahrer?(?:_wert)? w geldig goed gemeten bon mesure* medid* giltig "
        "estim* e substitut* s interpol* ersatz* gescha[e]?t* stimat*"
    )
)
