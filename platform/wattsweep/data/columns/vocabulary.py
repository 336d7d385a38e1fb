"""The words by which exports name their flows, in the languages that they commonly come in."""

import re

from wattsweep_envs.series.common.words import fold


def _any_of(words: str, *patterns: str) -> re.Pattern[str]:
    """A pattern for folded text. `*` stands for more letters of any script, and `_` for a space."""
    stems = (r"\w*".join(map(fold, word.split("*"))) for word in words.split())
    return re.compile(rf"\b(?:{'|'.join((*stems, *patterns))})\b")


# The four places between which energy flows.
GRID = _any_of(
    "grid* mains utility netz* net nett nettet nat natet elnat* elnet* reseau rete red rede "
    "verkko* verkost* verkkoon sit site_meter siec* omrezj* halozat* p_1 сет* *电网* *系統*"
)
BATTERY = _any_of(
    "batt* bat bateri* akku* accu accumul* akumul* *batterij* *batterie* *speicher* storage "
    "stockage powerwall* ess bess pbat magazyn* аккумул* батаре* *电池* *電池* *배터리*"
)
SOLAR = _any_of(
    "pv* ppv epv* fv fve *solar* solaire* photovolta* fotovolta* fotowolta* zon zonne* sonne* sol "
    "solcel* solel* solenerg* solprod* aurinko* napelem* soncn* mppt солн* *光伏* *太陽* *태양*"
)
HOME = _any_of(
    "home house household* haus haushalt* hausverbrauch* huis* woning maison foyer casa hogar "
    "vivienda hus huset koti dom domu building premises consumers loads verbraucher"
)
TO = _any_of("to into in ins an zum zur nach naar vers au al alla a till til do")
FROM = _any_of("from vom von aus van uit du depuis dal dalla da desde fran fra ze z")

IMPORT = _any_of(
    "import* *bezug* bezogen* afname* afgenomen levering preleva* prelievo soutir* purchas* bought "
    "buy achat* achete* compra* acquist* kop kopt* kjøp* køb* inkop* osto* ostettu uttag* uttak "
    "pobor* pobran* odber* odjem* prejet* prevzem* vetelez* drawn offtake withdraw* intake "
    "to_user покуп* прием* *买电* *购电* *買電* *수전*"
)
EXPORT = _any_of(
    "export* *einspeis* eingespeist* *ruckliefer* rucklief* uberschuss* injec* inyec* injet* "
    "terug* feedin feed_in fed_in* feed_out immess* immission* vertid* exceden* surplus excess "
    "ylijaama* myynti* myyty return* sold sell vente vendu* venta vendut* salg solgt sald* "
    "inmatning* innmat* overskott* overskud* oddan* oddaj* dodavk* pretok* betaplal* visszataplal* "
    "esport* backfeed reverse продаж* отдач* *卖电* *上网* *馈电* *売電* *역송*"
)
# Each is said from the grid's side by some, and from the site's by others.
INWARD = _any_of("delivered geleverd supply supplied forward positive pos inflow input", r"in$")
OUTWARD = _any_of("received negative neg outflow out")
LOAD = _any_of(
    "load consum* conso *verbrauch* *verbruik* consomm* *kulutus* *forbru* usage demand use used "
    "last lastgang lastprofil gebruik anvandning* spotreb* zuzyci* porab* potrosn* fogyaszt* "
    "tarbimi* paterin* suvartoj* tuketim* καταναλ* потреб* расход* спожив* нагрузк* *用电* *负载* "
    "*消費* *使用量* *사용량* *소비*"
)
GENERATION = _any_of(
    "generat* generac* gerac* gen produ* prodott* *produktion* *produksjon* *produkc* *erzeug* "
    "*ertrag* yield opwek* opgewekt* opbrengst* *tuotanto* vyrob* proizvod* termeles* tootmi* "
    "uretim* παραγωγ* выработ* генерац* *发电* *発電* *발전*"
)
INVERTER = _any_of("inverter* wechselrichter* omvormer* onduleur* inversor* output pac eac")
WIND = _any_of("wind windpower windkraft* windenerg* turbine* vind* tuuli* eolic* eolien* wiatr*")
CHARGE = _any_of(
    "charge charged charging pcharge* echarge* chg stored laden ladung *beladung* geladen "
    "*speicherladung* batterieladung* ladeleistung opladen opgeladen carica carga ladd* lading "
    "opladning lataus ladowani* nabij* gespeichert заряд* *充电* *充電* *충전*"
)
DISCHARGE = _any_of(
    "discharg* pdischarg* edischarg* dischg *entlad* *entnahme* ontlad* decharge* scarica "
    "descarga urladd* utlad* aflad* purku rozladow* vybij* разряд* *放电* *放電* *방전*"
)
SELF_USE = _any_of(
    "self selfcons* eigenverbrauch* eigennutz* *direktverbrauch* direkt direct directly "
    "autoconsum* autoconso* autokonsum* zelfverbruik* eigen_verbruik egenforbru* egenanvand* *自用*"
)
APPLIANCE = _any_of(
    "ev car vehicle wallbox* charger laadpaal zappi heat_pump heatpump warmepumpe* warmtepomp* "
    "boiler heater heating heizstab hot_water hvac aircon* pool dryer washer washing dishwasher "
    "fridge freezer oven kitchen garage lights lighting plug socket circuit backup eps ups"
)
PRICE = _any_of(
    "price* *preis* *prijs* prijzen prix precio* prezz* preco* *hinta* hinnat *pris priser* "
    "spot* elspot* lmp cena ceny pvpc epex nordpool nord_pool day_ahead dayahead unit_rate rrp "
    "цена *电价* *価格* *単価*",
    r"^(?!.*\b(?:carbon|emission)).*\bper unit",
)
CARBON = _any_of("carbon emission*")
INTENSITY = _any_of("intensi* factor faktor per_unit")
WHOLE = _any_of("total* tot gesamt* totaal overall sum summe all whole ac yhteensa celkem razem")
ENERGY = _any_of("energ* *arbeit* *menge* volume counter reading *zahlerstand* meterstand* index")
POWER = _any_of(
    "power *leistung* *vermogen* puissance potencia potenza *teho *effekt* demand moc vykon "
    "teljesitmeny pac ppv мощност* *功率*"
)

# What tells apart the shares of one flow, beside numbers.
PHASE = _any_of("phase* phs fase* faza vaihe leg clamp l a b c r s t u v")
TARIFF_PERIOD = _any_of(
    "tarif* taryf* rate register day night dag nacht jour nuit tag natt paiva yo ht nt vt mt high "
    "low hoog laag normaal normal standard dal piek peak off offpeak on mid shoulder hp hc heures "
    "pleines creuses hochtarif niedertarif punta llano valle ponta cheias vazio f p e general "
    "controlled economy weekend"
)
PLACE = _any_of("east west south north ost sud nord oost zuid roof dach string array channel ch")
FILLER = _any_of("k m w h kw kwh wh mw mwh")

OTHER_QUANTITIES = {
    "gas, heat or fuel": _any_of(
        "gas erdgas* aardgas* biogas* gasverb* gasmet* gasz* gasforb* gaz "
        "kaasu* therms fernwarme* district *fjarrvarme*"
    ),
    "reactive or apparent power": _any_of(
        "reactiv* reattiv* reaktiv* *blind* apparent* aprt schein* induktiv* kapazitiv* inductiv* "
        "capacitiv* loisteho* jalov* biern* pf cos cosphi power_factor"
    ),
    "a battery's level": _any_of(
        "soc rsoc usoc soh soe ladezustand* ladestand* state_of laadniveau remaining capacity "
        "kapazitat energy_level battery_level"
    ),
    "money": _any_of("cost* *kosten* cout* kostnad* koszt* bedrag betrag revenue credit"),
    "the weather": _any_of("irradia* *strahlung* radiation ghi dni dhi poa wind_speed windspeed"),
    "a limit or a setting": _any_of("limit* *grenze* setpoint rated nominal allowed contracted"),
}
"""By what they name. Such a column is no flow of a site, even in kW or kWh."""

UNITLESS_QUANTITIES = {
    "a voltage, current or frequency": _any_of(
        "volt* *spannung* spanning tension* jannite vpv ipv vac iac vdc idc fac hz freq* amp amps "
        "ampere* stromstarke courant corrente corriente",
        r"current(?! (?:power|consum|usage|demand|electr|energy|produc|gener|load|summ|solar|net))",
    ),
    "the weather": _any_of(
        "temp* tmod tamb *temperatur* *lampotila humid* pressure speed cloud* rain*"
    ),
    "water": _any_of("water wasser* eau agua acqua vesi vatten"),
    "a ratio": _any_of("percent* pct ratio efficiency autarkie* *quote sufficiency level"),
    "a code or a count": _any_of(
        "status state_code quality qualit* code mode flag count cnt evt event error alarm signal "
        "rssi duration dauer version"
    ),
    "money": _any_of("eur euro usd gbp chf sek nok dkk importe charges vat tax fee saving*"),
}
"""By what they name. These words are overruled by a unit of power or energy."""

SECOND_BEST = {
    "a highest or lowest value": _any_of("max maxim* minim* highest lowest", r"(?<!\d )min"),
    "a forecast": _any_of(
        "forecast* prognos* predict* expected theoret* prevision* ennuste* voorspel*"
    ),
}
"""By what they name. Such a column is used only for want of a better one."""
