"""The words that headers are made of."""

import re
import unicodedata
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


LATITUDE = _set(
    "lat latitude lattitude latitud latitudine breite breitengrad breedtegraad breddegrad leveysaste enlem lintang "
    "szerokosc широта lats latitudes"
)
LONGITUDE = _set(
    "lon lng long longitude longtitude longitud longitudine lange laenge langengrad laengengrad lengtegraad "
    "lengdegrad laengdegrad pituusaste boylam bujur dlugosc долгота lons lngs longs longitudes"
)
ALSO_SIZES = _set("breite lange laenge szerokosc dlugosc")  # they mean width and length too
X = _set("x e east easting eastings rechtswert este ostwert")
Y = _set("y n north northing northings hochwert norte nordwert")
GEOMETRY = _set("wkt geom geometry point")
METRES_PER_UNIT = dict.fromkeys(_set("m meter meters metre metres"), 1.0) | dict.fromkeys(_set("ft feet foot"), 0.3048)
METRES_PER_UNIT |= {"km": 1000.0, "cm": 0.01, "mm": 0.001}
METRE_GRIDS = _set("utm itm mga bng osgb nztm rechtswert hochwert")  # each is true to scale within about 0.1%
IDS = _set("id objectid fid identifier code ref")
NAMES = _set("name label title nom nombre nome naam bezeichnung standort")
NUMBER = _set("no nr num number")
SECTOR = _set("cell sector antenna")
POWER = _set("power pwr ptx pmax leistung sendeleistung puissance potencia potenza")
RADIATED = _set("eirp erp")
POWER_UNITS = _set("dbm dbw w watt watts mw kw")
# Words that can stand beside a column's own without changing what it is.
OF_A_SITE = _set("site cell station pole node ap bs tower the stacji")
OF_A_POSITION = _set("pos position loc location coord coords coordinate coordinates coordenada point in")
OF_DEGREES = _set(
    "deg dg degree degrees dd dec decimal dms wgs 84 4326 epsg gps geo geogr geograficzna n e x y north east"
)
OF_A_RADIO = _set("tx ptx transmit transmitter transmission rf dl downlink sendeleistung antenna enb gnb")
OF_POWER = OF_A_RADIO | _set("p max maximum total output sector in")
WEST, SOUTH = _set("w west western oeste ouest"), _set("s south southern sur sud sul")

_AXES = sorted(LATITUDE | LONGITUDE, key=len, reverse=True)
_VOCABULARY = frozenset().union(
    *(LATITUDE, LONGITUDE, X, Y, GEOMETRY, METRE_GRIDS, IDS, NAMES, SECTOR, POWER, RADIATED, POWER_UNITS, WEST, SOUTH),
    *(OF_A_SITE, OF_A_POSITION, OF_DEGREES, OF_POWER, _set("m object min sec dir no")),
)
_THREE_GLUED = re.compile(3 * f"({'|'.join(sorted(word for word in _VOCABULARY if len(word) > 1))})")
_GLUED = re.compile(rf"(.*?)({'|'.join(_AXES)})|(lat|long|lon|lng)(.+)|(.+)(id|ref|code|name)")
# Chinese, Japanese and Korean headers have no spaces to split at.
_TRANSLATED = {
    "latitude": "纬度 緯度 위도 北纬 北緯",
    "longitude": "经度 經度 経度 경도 东经 東經 東経",
    "latitude south": "南纬 南緯",
    "longitude west": "西经 西經 西経",
    "coord": "坐标 座標 좌표",
    "site name": "站名",
    "site id": "站号 站號",
    "site": "基站 站点 站點 基地局 기지국",
    "cell": "小区 小區",
    "sector": "扇区 扇區",
    "name": "名称 名稱 名",
    "id": "编号 編號 编码 标识 番号",
    "max": "最大",
    "tx": "发射 發射 送信",
    "power": "功率",
    "deg": "度",
}
_ENGLISH = {term: f" {english} " for english, terms in _TRANSLATED.items() for term in terms.split()}
_TERMS = re.compile("|".join(sorted(_ENGLISH, key=len, reverse=True)))
# Polish, as in "Dł geogr stacji". Alone, DL is the downlink.
_ABBREVIATED = re.compile(r"(?i)(?<![a-z])(?:(dl|dlug)|sz|szer)[\W_]*(?=geo(?:gr[a-z]*)?(?![a-z]))")
_UNITS_IN_CAMEL_CASE = re.compile(r"dB[mW]?|(?<![a-z])[mk]W")
_SPELLED_OUT = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D"}
)
_LONGEST_HEADER = 100


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_SPELLED_OUT))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _unglue(word: str) -> list[str]:
    """SITEID is site and id, and INTPTLAT is intpt and lat."""
    if word in _VOCABULARY:
        return [word]
    for cut in range(1, len(word)):
        if word[:cut] in _VOCABULARY and word[cut:] in _VOCABULARY:
            return [word[:cut], word[cut:]]
    if match := _THREE_GLUED.fullmatch(word):
        return list(match.groups())
    match = _GLUED.fullmatch(word)
    return [part for part in match.groups() if part] if match else [word]


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """In lower case, without accents and punctuation."""
    plain = re.sub(
        r"['\N{RIGHT SINGLE QUOTATION MARK}]s\b|\N{MASCULINE ORDINAL INDICATOR}", " ", header[:_LONGEST_HEADER]
    )
    plain = unaccented(_TERMS.sub(lambda term: _ENGLISH[term[0]], plain))
    plain = _ABBREVIATED.sub(lambda term: "longitude " if term[1] else "latitude ", plain)
    if plain.lower() not in _VOCABULARY:
        plain = _UNITS_IN_CAMEL_CASE.sub(lambda unit: f" {unit[0].lower()} ", plain)
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return tuple(part for word in re.findall(r"[^\W\d_]+|\d+", plain.lower()) for part in _unglue(word))


def named(names: list[str], own: frozenset[str] | set[str], beside: frozenset[str] | set[str] | None) -> list[int]:
    """The columns with one of `own` in their header, and otherwise only words of `beside`, or any if that is None."""
    found = ((column, set(words(name))) for column, name in enumerate(names))
    return [column for column, has in found if has & own and (beside is None or has - own <= beside)]
