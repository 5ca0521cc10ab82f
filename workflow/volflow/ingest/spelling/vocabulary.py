"""What vendors call each column. Within a role, an earlier name wins over a later one."""

import re
import unicodedata
from functools import lru_cache

from volflow.config.vendors import VENDORS


@lru_cache(maxsize=1 << 15)
def plain(name: str) -> str:
    """Reduce a name to lower-case letters and digits: `Close/Last` to `closelast`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


_NAMES = {
    "date": """
        date datetime tradedate tradingdate tradingday quotedate datadate observationdate dt
        timestamp tsevent opentime gmttime localtime transacttime quotedatetime indexutc caldt
        dlycaldt dtyyyymmdd yyyymmdd dates timeperiod data datum fecha tarih tanggal ngày дата
        日期 交易日期 日付 日付け 날짜 unix epoch siptimestamp windowstart transactiontime
        eventtime trddt traddt date1 cfdate pricedate unixtimestamp 일자 ts t""",
    "time": "time timem tradetime hora heure uhrzeit zeit ora время 时间",
    "year": "year yr jahr ano année",
    "month": "month monat mes mois",
    "day": "day tag dia jour",
    "symbol": """
        permno symbol ticker symroot sym ric instrument underlyingsymbol tscode asset tckrsymb
        stkcd secid stockcode tickersymbol 股票代码 证券代码 종목코드""",
    "open": """
        open openprice opnpric pxopen opening openingprice openprc first abertura apertura
        ouverture ouv eröffnung eröffn erster eröffnungskurs otwarcie aç\u0131l\u0131ş откр
        открытие 开盘 开盘价 始値 시가 pembukaan midopen mido bidopen bido openbid o""",
    "high": """
        high highprice hghpric pxhigh askhi máxima máximo massimo hoch tageshoch plushaut haut
        najwyzszy yüksek макс максимум 最高 最高价 高 高値 고가 tertinggi max midhigh midh
        bidhigh bidh highbid h""",
    "low": """
        low lowprice lwpric pxlow bidlo mínima mínimo minimo tief tagestief plusbas bas
        najnizszy düşük мин минимум 最低 最低价 低 安値 저가 terendah min midlow midl bidlow
        bidl lowbid l""",
    "close": """
        close closelast closeprice closingprice closing clspric cfclose pxlast settle settlement
        settlementprice pxsettle last lastprice price trdprc1 dlyprc prc último fechamento
        cierre dernier clôture zuletzt schluss schlusskurs chiusura zamkniecie şimdi
        kapan\u0131ş цена закрытие 收盘 收盘价 終値 종가 terakhir kurs cours prix preis precio
        preço value midclose midc bidclose bidc closebid mid c""",
    "adjusted_close": "adjclose adjustedclose closeadj adjusted adjcloseprice adjustmentclose",
    "volume": """
        volume pxvolume totalvolume sharestraded tickvol tickvolume vol volumen wolumen объём
        ttltradgvol tottrdqty ttltrdqnty 成交量 交易量 出来高 거래량 v""",
    "return": "return returns logreturn logreturns logret ret dailyreturn r",
    "rv": "rv rv5 rv5min realisedvariance realizedvariance",
    "rv_weighted": "rvweighted",
    "bv": "bv bpv bv5 bipower bipowervariation",
    "medrv": "medrv",
    "minrv": "minrv",
    "rs_pos": "rspos rvp rsp",
    "rs_neg": "rsneg rvn rsn rsv",
    "jump": "jump rj",
    "rk": "rk rkparzen realisedkernel realizedkernel",
    "rq": "rq",
    "tq": "tq tpq",
    "n_returns": "nreturns",
    "n_trades": "ntrades numberoftrades",
    "mean_duration": "meanduration",
    "mean_spread": "meanspread",
    "max_spread": "maxspread",
    "effective_spread": "effectivespread",
    "iv": "iv impliedvolatility impliedvol implvolatility",
    "price": """
        price tradeprice settlement settle mid mark last lastprice lastsale close cfclose px p""",
    "size": "size tradesize tradevolume quantity qty amount volume shares vol lastsize q",
    "bid": "bid bidprice bestbid bestbidprice bidpx bidpx00 pxbid bid1545 bideod bp",
    "ask": """
        ask askprice ofr offer offerprice bestask bestoffer bestaskprice askpx askpx00 pxask
        ask1545 askeod bestofferprice ap""",
    "exchange": "ex exchange venue exch",
    "condition": "cond condition trscond salecondition qucond quotecondition",
    "correction": "corr correction trcorr tradecorrectionindicator",
    "contract": "contract contractsymbol optionsymbol calls",
    "suspicious": "suspicious",
    "expiry": """
        expiry expiration expirationdate expirydate exdate expirdate expiredate expdate maturity""",
    "type": "type optiontype cpflag callput putcall putcallind right cp",
    "strike": "strike strikeprice strikeprc exerciseprice k",
    "call_bid": "callbid cbid bidcall",
    "call_ask": "callask cask askcall",
    "call_price": "callprice call calllast clast",
    "put_bid": "putbid pbid bidput",
    "put_ask": "putask pask askput",
    "put_price": "putprice put putlast plast",
}
NAMES = {role: tuple(map(plain, names.split())) for role, names in _NAMES.items()}
NAMES["value"] = ("value", "obsvalue", *NAMES["adjusted_close"], *NAMES["close"])
_KNOWN = {name for names in NAMES.values() for name in names}
_KNOWN |= {n for vendor in VENDORS.values() for names in vendor.spellings.values() for n in names}


def is_known(name: str) -> bool:
    return plain(name) in _KNOWN


@lru_cache(maxsize=1 << 15)
def spellings(name: str) -> tuple[str, str, str]:
    """The name as it is, without a unit in brackets, and without a prefix such as `SPY.`."""
    bare = re.sub(r"\s*[(\[].*[)\]]\s*$", "", name)
    unprefixed = re.sub(r"^(\d+\.\s+|\S+\.|[A-Z^=]{2,6}[_ ](?=[A-Z][a-z]))", "", bare)
    return plain(name), plain(bare), plain(unprefixed)
