"""What utilities call their layers, fields and values, in the main European languages.

Only a draft relies on these, and it marks each use. The patterns are for text as `folded` gives it: in lower case,
without accents, and with one space between words.
"""

import re
import unicodedata

_LETTERS = str.maketrans({"ß": "ss", "ø": "o", "ł": "l", "æ": "ae", "œ": "oe", "đ": "d", "ı": "i"})


def folded(text: object) -> str:
    """`wMain_Ø2` becomes `w main o2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", str(text))
    letters = unicodedata.normalize("NFKD", spaced.lower().translate(_LETTERS))
    return " ".join(re.sub(r"[\W_]+", " ", "".join(c for c in letters if not unicodedata.combining(c))).split())


def says(pattern: str, text: object) -> bool:
    """Does any part of the text fit, or the start of some of its words run together?"""
    words = folded(text).split()
    run_together = ("".join(words[first:]) for first in range(len(words) - 1))
    return bool(re.search(pattern, " ".join(words))) or any(re.match(pattern, rest) for rest in run_together)


def means(pattern: str, text: object) -> bool:
    """Does the whole text fit, leaving out its spaces?"""
    return bool(re.fullmatch(pattern, folded(text).replace(" ", "")))


# Layers

WATER = (
    r"water|potab|drink|wasser|\beaux?\b|\baep\b|agua|abastec|acqu|idric|wodoc|vodovod|vann?led|vatten|\bvand|vesi|"
    r"^w (main|press|dist|pipe|line)|\b(tw|wl|wtr)\b"
)
OTHER_UTILITY = (
    r"sewe|sewa|storm|waste|sanitar|gravity|forcemain|foul|manhole|culvert|reclaim|irrigat|^s[sw] |abwasser|regen|"
    r"schmutz|mischw|\bkanal|haltung|egout|assaini|usees|pluvi|saneam|alcantar|residual|esgoto|fogna|riool|riolering|"
    r"avlo|spillv|dagv|electr|elektr|elettr|power|volt|strom|cable|kabel|\b[hlm]v\b|\bga[sz](\b|main|pipe|line|leit|netz|oduc|dott)|telec|telek|fib(re|er)|"
    r"heating|warme|chauff|\boil\b|lighting"
)
OTHER_LINES = (
    r"road|street|rail|river|stream|ditch|boundar|parcel|building|fence|strasse|\brues?\b|voirie|calle|"
    r"carreter|trench|tranchee|zanja|graben"
)
NOT_IN_SERVICE = (
    r"drain|casing|\banno\b|annot|dimension|leader|label|schutzrohr|fourreau|abandon|retired|propos|planned|projet|"
    r"geplant|stillge|backup"
)
SERVICE_LINES = (
    r"lateral|service|branchem|anschluss|acometid|ramal|ramais|allacc|aansluit|przylacz|pripojk|stikled|servis"
)
MAINS = (
    r"(?<!do)main|pipe|conduit|leitung|rohr|canalis|canaliz|troncon|tuyau|tuber|tubo|tubaz|tubul|tubag|conduc|condut|condott|"
    r"leiding|ledning|przewod|potrub|putki|reseau|\bnetz|\brede?\b|\brete\b|network"
)
CONTOURS = r"contour|isohyp|isolin|hohenli|hoehenli|courbe.*niv|curva.*niv|curve.*livell|hoogtelijn|warstwic|vrstevn"
SPOT_HEIGHTS = (
    r"spot|height|elevation|survey|topo|levels|hohenp|hoehenp|points? ?cote|\bcotas?\b|quot[ae]|hoogtep|\bd[et]m\b"
)
NO_GROUND = r"shade|slope|aspect|ortho|photo|ombr|schummer|pente|land ?(use|cover)|popul|\brain"
OTHER_UTILITY_FIELDS = r"volt|^phases?$|^kv$|tension|spannung|conductor|invert|manhole|radier|fil ?d ?eau|sohl"

AIR_VALVES = r"air ?(rel|valve|vac)|^air$|\barv\b|ventous|ventosa|entluft|entlueft|sfiato|ontlucht|odpowietrz"
REDUCERS = (
    r"\bprv|reduc|reduz|ridutt|riduz|reduk|redut|regula|druckmind|druckreg|\bdmv\b|\bvrp\b|stabilis|pressure ?control"
)
CHECK_VALVES = r"check|non ?return|\bnrv\b|reflux|clapet|ruckschlag|rueckschlag|retenc|ritegno|terugslag"
FITTINGS = r"reducer|reduct?[ic]+on|reducao|reduzier(ung|stuck)|riduzione"  # these change the size, not the pressure
SUSTAINERS = r"sustain|druckhalt|sostenedor"
VALVES = r"valv|schieber|vanne|armatur|ventil|afsluiter|saracin|zasuw|zawor|soupat|absperr|registro|\bllaves?\b"
SHUT_OFF_VALVES = rf"{VALVES}|gate|butterfly|sluice|\bball\b|isolat"
NO_MAIN_VALVES = {
    "air valves": AIR_VALVES,
    "check valves": CHECK_VALVES,
    "washouts": r"wash ?out|blow ?off|scour|^drain|^flush|vidange|purg|desag|descarga|scarico|entleer|spui|^wo$",
    "house valves": r"curb|stop ?(cock|tap)|^house|^service( valve| line)?$|branchem|anschluss|acometid|ramal|allacc",
    "hydrant valves": r"hydrant ?(en)? ?(valve|schieber|isol|branch|lead)|(valv\w*|vanne) ?(d[eo]?)? ?h[yi]drante?\b",
}
# In order: the first that fits decides. None is for what a model does not need.
POINT_ROLES = {
    rf"curb|blow|wash ?out|{AIR_VALVES}|sampl|leak|repair|annot|label|abandon|(flow|bulk|district|zone) ?meter": None,
    rf"control ?valve|{REDUCERS}": "valves",
    r"hydrant|hidrant|idrant|poteau|incendi|brandkraan|brandpost|\bpei\b": "hydrants",
    VALVES: "isolation_valves",
    r"pump|booster|pomp|bomb|surpress|druckerh|cerpa|elevator|sollevam": "pumps",
    r"tank|stor(age|e)|tower|behalter|behaelter|speicher|turm|chateau|bache|deposit|tanque|reservatori|serbato|"
    r"cistern|toren|zbiornik|vodojem|estanque|service ?res|torn\b": "tanks",
    r"reservoir|\bsource|watersource|\b(w|water)?well|intake|plants?\b|spring|bore|\b(water)?works\b|"
    r"\bwtp\b|quell|brunnen|wasserwerk|fassung|captag|capta[cz]|"
    r"embalse|represa|talsperre|stausee|forage|puits|fuente|pozo|pozz[oi]\b|"
    r"manantial|\bpocos?\b|sorgent|\bfontes?\b|nascente|\bet(ap|a)\b|\bbron|ujeci": ("reservoirs"),
    r"structure|facilit|ouvrage|installation|anlage|bauwerk|instalac|impiant": "structures",
    r"(?<!dia)(?<!peri)meter|customer|service ?(conn|point|loc)|billing|demand|consum|subscri|household|"
    r"connec(tion|\b)|compteur|abonn|"
    r"client|zahler|zaehler|kunde|verbrauch|hausanschl|contador|medidor|abonad|usuari|hidromet|contator|utenz|klant|"
    r"verbruik|wodomierz|odbiorc|kiosk|standp": "demands",
    r"junction|node|noeud|knoten|\bnodos?\b|\bnudos?\b|\bnodi\b|knoop|wezl": "junctions",
}

# Fields. Each meaning has patterns for a whole name, the likeliest first. A name may end in a unit.

_FEET = "ft|feet|pies|pieds"
_UNIT = (
    rf"(m|mm|cm|{_FEET}|in|inch|ngf|nn|nhn|asl|masl|aod|maod|msnm|m3|l|kl|gal|mg|ml|kw|hp|bar|psi|kpa|m3h|ls|lps|gpm|"
    r"lmin)?"
)
_DIAMETER = r"(diam[a-z]*|dia|durchm[a-z]*|srednica|prumer|dim|dimension|dimensjon|halkaisija)"
_HEIGHT = r"(elev[a-z]*|alt|altitude?|altitudine|cote|cota|quota|hohe|hoehe|hoogte|rzedna|kote|level|z)"
_FLOOR = r"(floor|base|bottom|invert|apron|radier|fond|fondo|fundo|sohl[a-z]*|solera|bodem)"
_FLOW = (
    r"(flow|flowrate|discharge|debit|caudal|vazao|portata|debiet|q|forder(menge|strom)|foerder(menge|strom)|wydajnosc)"
)
FIELDS = {
    meaning: [f"(?:{pattern}){_UNIT}" for pattern in patterns]
    for meaning, patterns in {
        "dc_id": [
            "dcid",
            "facilityid|assetid",
            "id",
            "(pipe|main|valve|hydrant|node|meter|tank|pump|link|feature|unit|unique)(id|no|nr|num|number|ref)",
            "name|nom|nombre|nome|naam|nazwa|meter|account|label|code|codigo|codice|ident[a-z]*|num[a-z]*|nr|ref",
            "globalid|guid|uuid|gid|[a-z]+id|id[a-z]+",
        ],
        "inside": [
            rf"(inner|inside|internal|int|innen|binnen){_DIAMETER}|{_DIAMETER}(int[a-z]*|inner|inside|innen)|di|dint|bore"
        ],
        "diameter": [
            rf"(pipe|main|tank)?{_DIAMETER}",
            rf"dn|nw|nennweite|nominal|(nom|nominal){_DIAMETER}|{_DIAMETER}nom[a-z]*",
            r"(pipe|main|nom|nominal)?size|calibre|taille|d",
            rf"[a-z]*{_DIAMETER}[a-z]*|od|de|da|dext",
        ],
        "roughness": [
            "(coef[a-z]*)?(rough[a-z]*|hwc?|hazen[a-z]*|c|rugos[a-z]*)|cfactor|cvalue|rauh[a-z]*|scabrezza|ruwheid"
        ],
        "material": ["(pipe|main)?(mat|matl|mater[a-z]*|matiere)(code|type)?|werkstoff|nature"],
        "installed": [
            "install[a-z]*|instal[a-z]*|yearbuilt|year(laid|inst[a-z]*)?|(date)?laid|dateinst[a-z]*|baujahr|"
            "(annee|date)(de)?(pose)?|anno(posa)?|ano|aanlegjaar|rok[a-z]*"
        ],
        "removed": ["(abandon|retire|remov|decommission)[a-z]*(date|year)|(date|year)(aband|retir|remov|depose)[a-z]*"],
        "in_use": [
            "active(flag)?|isactive|enabled|inservice|inuse|actif|aktiv|activo|ativo|attivo|enservice|inbetrieb"
        ],
        "out_of_use": ["(is)?(abandon[a-z]*|retired|removed|disused|inactive|stillgelegt)"],
        "open": [
            "(curr[a-z]*|normally|is)?(open|ouverte?|offen|geoffnet|abiert[ao]|abert[ao]|apert[ao])|normallyop",
            "(present|normal|initial)(status|position)|presentsta|normalposi|normalstat",
        ],
        "closed": [
            "(curr[a-z]*|normally|is)?(closed|shut|fermee?|geschlossen|zu|cerrad[ao]|fechad[ao]|chius[ao]|dicht)"
        ],
        "operable": ["operable|available|manoeuvrable|bedienbar"],
        "setting": [
            "setting|setpoint|set|consigne|consigna|sollwert|solldruck|taratura",
            "(out[a-z]*|down[a-z]*|set)press[a-z]*|press[a-z]*(out[a-z]*|aval|salida|valle|jusante)|hinterdruck|ausgangsdruck",
            "pressure|pression|presion|pressao|pressione|druck|druk",
        ],
        "elevation": [
            rf"(ground|node|surface|gelande|gelaende|terrain)?{_HEIGHT}(sol|tn|terrain|terreno)?|gok|maaiveld|zcoord|height"
        ],
        "floor": [
            rf"{_FLOOR}{_HEIGHT}?|{_HEIGHT}(de)?{_FLOOR}|bwl",
            r"elev[a-z]*|alt|altitude?|cote|cota|quota|z|ground[a-z]*",
        ],
        "overflow": [
            rf"(overflow|spill|uberlauf|ueberlauf){_HEIGHT}?|overflowel|{_HEIGHT}?(de)?(tropplein|tp|overflow|rebose|sfioro)|twl|"
            "topwater[a-z]*"
        ],
        "head": [
            r"(total|base)?head|hgl|grade|waterlevel|wasserspiegel|wsp|charge|carga|carico|piezo[a-z]*|twl|level|"
            r"niveau(d?eau)?|nivel((d[ae])?agua)?"
        ],
        "initial_level": ["(initial|init|ini|start)lev[a-z]*|(level|niveau|nivel|livello)(ini[a-z]*)?|wasserstand"],
        "minimum_level": ["(minimum|min)(lev[a-z]*|height|depth)|(level|niveau|nivel|livello|height|h)min[a-z]*"],
        "maximum_level": [
            "(maximum|max)(lev[a-z]*|height|depth)|(level|niveau|nivel|livello|height|hauteur|h)max[a-z]*",
            "(water|tank)?(height|depth)|hauteur(eau)?|altura|altezza|(wasser)?(hohe|hoehe|tiefe)|hoogte",
        ],
        "capacity": [
            "(total|storage|tank)?(capa[a-z]*|cap|vol|volum[a-z]*)(total|utile)?|storage(total)?|[a-z]*inhalt|inhoud|pojemnosc"
        ],
        "power": ["(rated|motor|pump)?(power|puissance|leistung|potencia|potenza|vermogen|moc|horsepower)|kw|hp"],
        "duty_flow": [rf"(design|duty|rated|nominal|pump|rejected|max)?{_FLOW}(nom[a-z]*)?|capa[a-z]*"],
        "duty_head": [
            "(design|duty|rated|nominal|pump|total|dyn|totdyn|totaldynamic)?head|tdh|hmt|lift|h|manometri[a-z]*|"
            "(hauteur|altura)[a-z]*|prevalenza|f(o|oe)rderh[a-z]*|opvoerhoogte"
        ],
        "demand": [],
        "category": ["categ[a-z]*|class[a-z]*|(customer|use|usage|account)(type|class)|tarif+[a-z]*|kategorie|uso"],
    }.items()
}
# These fit any part of a name.
DEMAND = r"demand|consum|conso|usage|\buse\b|verbrauch|verbruik|zuzycie|spotreba|forbru|billed|volum|\bm3|\bk?gal|\bccf"
KINDS = r"typ|kind|class|categ|func|fonc|funk|funz|\bart\b|nature|tipo|genre|soort|rodzaj|layer|subt|descr|role|group"
LIFE = r"stat(e|o|us|ut)|\bstat\b|life|etat|estado|zustand|betrieb|situac|phase|\bst(an|av|are)\b|toestand|durum"
NOT_CODES = r"name|street|addr|note|comment|remark"
NOT_MEASURES = r"ident|\bstat(e|us)\b|length|\b(f?id|fk|gid|oid|x|y|lon\w*|lat\w*|east\w*|north\w*)\b|"
NOT_MEASURES += r"objectid|shape|rotat|angle|year|date|zone"
PEOPLE = r"^pop|person|inhab|habitant|einwohner|abitanti|residents|occupants"
NO_ID = r"^(object ?id|fid|ogc ?fid|oid|row ?id)"  # a new export numbers these afresh

# The unit that a field's name states, by pattern.
FLOW_UNITS = {
    r"\bl ?(per )?s(ec)?\b|\blps\b": "L/s",
    r"\bl ?min\b|\blpm\b": "L/min",
    r"m3 ?(per )?h|\bcmh\b": "m3/h",
    r"gpm": "gpm",
    r"gpd": "gal/d",
    r"mgd": "mgd",
}
VOLUMES = {r"kgal": "kgal", r"\bmg\b|mgal": "Mgal", r"gal": "gal", r"ccf|hcf": "ccf", r"m3|cbm|\bkl\b": "m3"}
VOLUMES |= {r"\bml\b": "ML", r"\bl\b|lit(re|er)": "L"}
PERIODS = {
    r"year|\byr\b|annu|anual|\ban\b|\bano\b|anno|jahr|jaar|\brok|m3 ?a\b|(19|20)\d\d": "yr",
    r"quarter|trimest|quartal": "quarter",
    r"month|mois|mensu|mensal|mensil|\bmes\b|monat|maand": "month",
    r"day|daily|jour|\btag|diari|\bdia\b|giorn|\bdag\b|\bd$|m3 ?[dj]\b": "d",
}
LENGTHS = {
    r"\bmm$|[a-z]mm$": "mm",
    r"\bcm$": "cm",
    r"\b(in|inch|inches|zoll|pulg\w*)$": "in",
    rf"\b({_FEET})$": "ft",
    r"\bm$": "m",
}
PRESSURES = {r"bar$": "bar", r"psi$": "psi", r"kpa$": "kPa", r"\b(m|mca|mce|mws)$": "m"}

# Values. These patterns fit a whole value.

OUT_OF_USE = (
    r"aband.*|abbandon.*|aban|abd|abn|remov.*|retir.*|propos.*|planned|planning|future|design(ed)?|inactive?|"
    r"outof(service|use|order|commission)|notin(service|use)|decom.*|disused|demolished|dead|"
    r"desaffecte.*|detruit.*|horsservice|deposee?|supprimee?|(en)?projete?e?|inacti[fv].*|"
    r"stillgelegt.*|au(ss)?erbetrieb|ab|entfernt|(zu)?r(u|ue)ckgebaut|geplant|(in)?planung|aufgelassen|verd(a|ae)mmt|tot|"
    r"fuerade(servicio|uso)|(de|en)?baja|anulad.|eliminad.|(en)?proyect.*|desuso|"
    r"foradeservico|desativad.|desactivad.|inativ.|projetad.|projectad.|"
    r"dismess.|fuori(servizio|uso|esercizio)|rimoss.|(in)?progetto|"
    r"buiten(bedrijf|gebruik|dienst)|vervallen|verwijderd|verlaten|gepland|"
    r"nieczynn.|wylaczon.*|zlikwidowan.|projektowan.|mimoprovoz|zrusen.*|nedlagt|slopad|urdrift|uteavdrift|sloyfet"
)
IN_USE = r"active?|acti[fv].|in(service|use|betrieb|bedrijf|esercizio)|e[nm]servi.*|exist.*|operat.*|live|asbuilt"
NOT_DRINKING_WATER = (
    r"sew(er|age).*|sanitary.*|storm.*|waste.*|foul.*|gas|gaz|electri.*|power|telecom.*|heating|oil|reclaimed.*|"
    r"abwasser|regenwasser|schmutzwasser|strom|fernwarme|eaux?(usees?|pluviales?)|assainissement|saneam.*|alcantarillado|"
    r"esgoto|fognatura|riool.*"
)
OPEN = (
    r"(normally|normal)?(open(ed)?|ouverte?|offen|ge(o|oe)ffnet|auf|abiert.|abert.|apert.|geopend|otwart.|oppen|apen)"
)
CLOSED = (
    r"(normally|normal)?(closed?|shut|fermee?|geschlossen|zu|cerrad.|fechad.|chius.|dicht|gesloten|zamkniet.|stangd|"
    r"lukket|stengt|uzavren.)"
)
YES = r"1|10|true|t|yes|y|oui|ja|j|si|sim|s|tak|vrai|wahr"
NO = r"0|00|false|f|no|n|non|nein|nao|nee|nie|faux|falsch"

# Typical Hazen-Williams values for mains in service. A pattern fits the start of a word.
_MATERIALS = {
    r"(ac|acp|az|fc|fz|amc)\b|asbest|amiant|fibro|faserz|eternit|uralita": 130,
    r"(di|dip|dicl|ggg|gjs|fd|fgd|ffd|gs)\b|du[ck]til|sferoid|nodula|fonte d|sfero": 125,
    r"(gp|gi|gal|acg|hg|fog)\b|galv|verzink|zinc": 100,
    r"[ump]? ?pvc|pcv|(hd|md|ld|hp)? ?pe(hd|bd|ad|md|[hlmx])?\b|poly|poli|"
    r"plasti|kunstst|(grp|gfk|prv|prfv|pp)\b": 145,
    r"(ci|cip|cas|cicl|si|gg|gjl|f|fg|ff|fo|gij)\b|cast|spun|iron|fonte|guss|grau|fundi|ghisa|gietijzer|zeliw|litina|"
    r"ferro|hierro|gjut": 100,
    r"(st|stl|sp|ms)\b|steel|acier|stahl|acero|aco\b|acciaio|staal|stal|ocel|inox": 120,
    r"(p?ccp|rcp|sb)\b|con[ck]|beton|hormig|betao|calcestr|cement": 120,
    r"(cu|pb)\b|cop|cuivre|kupfer|cobre|rame|koper|lead|plomb|blei": 135,
}


def roughness_of(material: object) -> int | None:
    words = folded(re.sub(r"\d+", " ", str(material).lower()))
    return next((value for pattern, value in _MATERIALS.items() if re.search(rf"\b(?:{pattern})", words)), None)


def role_in(name: str, otherwise: str | None = None) -> str | None:
    """The role of the points that a layer or a kind is named for."""
    return next((role for pattern, role in POINT_ROLES.items() if says(pattern, name)), otherwise)


def no_main_valve(name: str) -> str | None:
    """What the valves of this name are, if they do not shut a main."""
    return next((what for what, pattern in NO_MAIN_VALVES.items() if says(pattern, name)), None)


def unit_in(name: str, units: dict[str, str]) -> str | None:
    """The first of the units that a field's name states."""
    return next((unit for pattern, unit in units.items() if re.search(pattern, folded(name))), None)
