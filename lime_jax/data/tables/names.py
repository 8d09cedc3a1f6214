"""What a column's name says it holds, in English, Spanish, French, Portuguese and a few other languages."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = _words("cm mm m in inch inches kg kgs g t mt ton tons tonne tonnes toneladas lb lbs")
_FILLERS = _words("of the de del da do des du la d l s")
_YEAR = "year years yr ano anos anio anno annee annees jahr jaar tahun"
_LENGTH = (
    "length lengths lenght len lngt lgth talla tallas longitud largo longueur longueurs taille tailles comprimento "
    "comprimentos tamanho tl fl sl cl lt lf lh "
    "lange laenge lunghezza lengte lengde panjang"
)
_COUNT = (
    "count counts n nb nbr no num number numbers numero nro nombre freq frequency frequencies frecuencia frec "
    "frequence frequencia effectif effectifs cantidad conteo quantidade qtd contagem individuals individuos individus "
    "anzahl aantal antall jumlah ejemplares "
    "proportion proportions prop proporcion proporcao percent percentage pct porcentaje pourcentage"
)
_CATCH = "catch catches landing landings landed captura capturas capture captures desembarque desembarques "
_CATCH += "desembarco debarquement debarquements prises removals yield harvest fang fangst catture sbarchi tangkapan"
_INDEX = "index indices indice cpue lpue pue abundance abundancia abondance biomass biomasa biomasse biomassa"
_INDEX += " rendimiento rendement"
_RATES = _words("rate rates per por par pro tasa taxa taux")
_EFFORT = "effort efforts esfuerzo esforco boats vessels trips days hours hooks sets fishers nets traps hauls viajes "
_EFFORT += "dias horas barcos embarcaciones anzuelos lances viagens sorties marees jours heures bateaux navires"
_MOST_WORDS = 6  # in a name; a longer one is a sentence
_NOT_A_MEASURE = "id code codigo type tipo unit units unidad method source"
_SPREAD = " cv sd se std stderr error var lower upper lcl ucl"

# For each role: whole names (words joined, less units), words that suggest it, and words that rule it out.
_ROLES = {
    "year": (_YEAR + " yy yyyy an ao anne fishingyear", _YEAR, "class birth age day cohort"),
    "date": ("date dates fecha data datum datetime timestamp yearmonth", "date fecha", "entry entered birth"),
    "month": ("month months mes mois mo mon mm", "month mes mois", "year day"),
    "quarter": ("quarter qtr trimestre trim", "quarter trimestre", ""),
    "season": ("season seas temporada saison estacao epoca", "season", ""),
    "fleet": ("fleet fleets flt fltsvy flota flotte flottille frota", "fleet flota flottille frota", ""),
    "gear": (
        "gear gears arte artes aparejo engin engins metier petrecho attrezzo fanggerat alattangkap",
        "gear arte aparejo engin petrecho",
        "",
    ),
    "survey": ("survey series campana campagne", "", ""),
    "species": (
        "species sp spp especie especies espece especes taxon scientificname commonname sciname nombrecientifico "
        "nombrecomun nomscientifique nomecientifico speccode stock spec specie spesies soort fischart latinname "
        "aphia validaphia worms localname vernacularname fishname nombrelocal nomlocal nomcommun nomecomum namalokal",
        "species especie espece",
        "group validity category sex weight type",
    ),
    "sex": (
        "sex sexo sexe gender sexcode sesso geschlecht jeniskelamin",
        "sex sexo sexe",
        "ratio change method proportion",
    ),
    "weight": (
        "weight wt wgt w tw bw peso poids gewicht berat mass indwgt bodyweight totalweight pesototal poidstotal",
        "weight wt wgt peso poids gewicht berat mass",
        _NOT_A_MEASURE + " gonad gonads gonada gonadas gonade liver higado foie stomach otolith sample sampled "
        "subsample muestra amostra echantillon catch captura landed landing landings trip haul factor",
    ),
    "gonad_weight": (
        "gw gonadwt gonadweight gsi igs ikg",
        "gonad gonads gonada gonadas gonade gonades ovary ovaries gsi igs gonadosomatic",
        _NOT_A_MEASURE + " stage stages estadio stade maturity state condition length width colour color sampled free",
    ),
    "maturity": (
        "maturity mature mat stage maturitystage matstage gonadstage madurez maturite maturidade estadio stade tkg",
        "maturity mature madurez maturite maturidade maturacao maturation stage stages estadio estagio stade",
        "scale length age method source life larval moult molt stomach digestion egg",
    ),
    "trip": (
        "trip trips tripid tripno tripcode tripnumber idtrip haul hauls haulid haulno tow towid setid sampleid "
        "landingid viaje viajes idviaje lance idlance viagem viagens maree marees sortie sorties",
        "trip haul viaje lance viagem maree sortie",
        "date year month weight catch length type duration days hours per por par cost fecha",
    ),
    "fish": ("fishid fishno fishnumber specimen specimenid specimenno individualid idpez idpoisson", "", ""),
    "partition": ("part partition catchcategory", "", ""),
    "unit": ("unit units unidad unidades unite unidade lengthunit lengthunits lngtcode lengthcode", "", ""),
    "length_type": ("lengthtype measurementtype lentype tipotalla", "", ""),
    "length": (
        _LENGTH + " l size sizes bin bins class clase classe midlength midlengths meanlength lmids lenmids mid mids "
        "midpoint midpoints ml marcaclase lngtclass lengthclass totallength forklength lengthbin classlong long lc "
        "comp ct cf lower lowerbound",
        _LENGTH + " bin bins size midlength midpoint",
        _NOT_A_MEASURE + " sample mesh hook boat vessel net at maturity width n no number freq frequency count",
    ),
    "count": (
        _COUNT + " nfish numberfish hlnoatlngt canoatlngt noatlngt canum numberatlength fi",
        _COUNT,
        _NOT_A_MEASURE + " trip trips haul hauls station tag boat boats vessel set sets hooks sample samples record "
        "row serial lance muestra viaje cientifico comun barco fishers days line otolith",
    ),
    "sample_size": (
        "nsamp nsamps nsample nsamples samplesize samplesizes neff effn ess inputn ss tamanomuestra tamanhoamostra "
        "tailleechantillon",
        "",
        "",
    ),
    "catch": ("catch ct obsc", _CATCH, _NOT_A_MEASURE + _SPREAD + " effort date year"),
    "index": ("index bt obsi", _INDEX + " obs", _NOT_A_MEASURE + _SPREAD + " c e"),
    "raising_factor": (
        "rf fe raisfac subfactor raisingfactor subsamplingfactor expansionfactor",
        "factor facteur fator faktor fattore raising raise rais expansion expansao elevation elevacion ponderacion "
        "ponderation multiplier subsampling subsample fraction fraccion",
        "condition condicion condicao fulton conversion",
    ),
    "mean_length": (
        "meanlength meanlengths mlen ml lbar meanlen mean tallamedia longitudmedia taillemoyenne longueurmoyenne "
        "comprimentomedio",
        _LENGTH + " mean average",
        _NOT_A_MEASURE + _SPREAD + " n number count weight sample",
    ),
    "effort": ("effort esfuerzo esforco fishingeffort obse", _EFFORT, "id code type per por par cpue catch" + _SPREAD),
    "age": ("age ages edad idade alter", "age ages edad idade", _NOT_A_MEASURE + _SPREAD + " at reader plus"),
    "sd": ("sd sdlog logsd selog logse", "sd se std stderr sdlog sigma", ""),
    "cv": ("cv", "cv", ""),
}
ROLES = tuple(_ROLES)
VALUE_WORDS = _words(_CATCH + " " + _INDEX + " effort esfuerzo esforco")
EFFORT_WORDS = _words(_EFFORT)
NOT_A_FLEET = _words("effort esfuerzo esforco price value precio tac quota cuota id day days trips boats n")
NOT_A_FLEET |= _words(_SPREAD) - {"lower", "upper"}  # as in Upper Gulf; bounds are told by their numbers too
NOT_A_COUNT = _words(
    "weight wt wgt peso poids mass kg g age edad idade id code codigo day dia jour depth profundidad lat latitude lon "
    "longitude maturity madurez stage trip haul station site area zone vessel boat price mesh hook sample"
)
_MONEY = _words(
    "value values valor valeur price prices precio prix preco cost costs costo custo cout revenue income earnings "
    "ingreso ingresos renda revenu profit pay paid sale sales venta ventas vente harga nilai usd eur euro euros gbp "
    "dollars php idr kes ksh tzs inr fcfa cfa mxn brl"
)
_BOUNDS = _words(
    "lower upper low high lo hi lwr upr lb ub lcl ucl lci uci lcb ucb ll ul ci cri hpd hdi conf confidence min max "
    "minimum maximum inf sup inferior superior inferieure superieure linf lsup ic li ls quantile quant percentile "
    "bound limit limite interval intervalo intervalle error err"
)
_FLAGS = _words(
    "usable useable unusable use valid invalid validity validated valido valida valide validez utilizable utilisable "
    "usar include included incluir inclure exclude excluded excluir exclure omit ignore keep drop delete deleted "
    "remove reject rejected accept accepted flag flagged qc qa quality calidad qualite qualidade outlier suspect "
    "dubious doubtful dudoso reliable fiable bad good ok error duplicate check checked verified "
    "approved approval validation discard readability"
)
_VERDICTS = _words(
    "invalid invalido invalide unusable exclude excluded excluir exclure omit ignore delete reject rejected "
    "rechazado rejete bad fail failed outlier suspect dubious doubtful dudoso douteux unreliable error wrong duplicate "
    "void voided damaged danado danada abime unreadable illegible ilegible illisible incomplete incompleto incomplet "
    "truncated headed beheaded estimated estimate estimado estimada estime estimee guessed approx approximate"
)
_LONE_VERDICTS = _words("malo mala mauvais ruim broken")  # unlike Saint-Malo and Broken Bay
_NEGATED = re.compile(
    r"\b(not|no|non|nao|pas|don t|dont) (be |to )?(use|usar|utili[sz]|valid|approv|reliable|includ|incluir)"
    r"|\b(tail broken|broken tail)"
)
_YES_NO = _words("y n yes no true false t si sim nao s oui non o ja nein nee ya tidak verdadero falso vrai faux")
# What a yes or a no may say of a fish without saying that its length is wrong.
_OF_A_FISH = _words(
    "otolith otoliths otolito scale scales tag tagged gutted berried gravid ovigerous egg eggs sampled aged photo "
    "tissue dna genetic genetics stomach gonad gonads fresh frozen legal"
)
_CHATTER = _words(
    "what which when how many much is was were are the of a an this that each in on at for to from did do you your "
    "please enter record give write select fish measured taken caught cual es el la los las del de en pez quelle "
    "quel est le du poisson qual e o do da peixe"
)
_SHARES = _words("proportion proportions prop proporcion proporcao percent percentage pct porcentaje pourcentage")
SEXES = _words(
    "male males female females unsexed unknown macho machos hembra hembras femelle femelles femea femeas m f "
    "juvenile juveniles juvenil juvenis juv immature immatures inmaduros imaturos indeterminate indeterminado "
    "indeterminados indetermine indetermines indet undetermined unsex transitional u"
)
_WEIGHTS = _words(
    "weight weights wt wgt peso pesos poids gewicht berat mass biomass biomasa biomasse biomassa kg kgs kilos "
    "kilograms g grams gramos grammes t ton tons tonne tonnes toneladas lb lbs"
)
_GEARS = _words(
    "trawl trawls trawler trawlers longline longlines handline handlines gillnet gillnets trammel seine seines trap "
    "traps pot pots spear speargun troll dredge line lines net nets arrastre palangre espinel enmalle agallera "
    "trasmallo cerco nasa nasas linea redes chalut filet senne ligne casier casiers arrasto espinhel emalhe linha rede "
    "covo gn gns gtr otb ptb tbb otm ll lls lhp fpo"
)
_FISH = _words(
    "snapper grouper emperor parrotfish rabbitfish goatfish grunt jack trevally mackerel tuna skipjack yellowfin "
    "bigeye sardine anchovy herring cod haddock hake whiting plaice sole flounder bream seabream bass mullet croaker "
    "rockfish tilapia lobster crab shrimp pargo mero cabrilla merluza corvina jurel sardina anchoveta atun lisa "
    "huachinango langosta pescada garoupa sardinha merlu morue thon merou dorade vivaneau had hke whg ple yft skj bet"
)
# What every port sampling has, or what follows from a fish's length: no sign of unlike fisheries.
_INCIDENTAL = _words(
    "port harbour harbor puerto porto site sitio landing village vessel boat ship barco embarcacion embarcacao bateau "
    "navire trip viaje haul lance set station st estacion sample muestra amostra echantillon observer sampler "
    "recorder fisher day dia jour week month mes mois quarter season year date time sex sexo sexe maturity madurez "
    "maturite mature mat stage age edad idade grade cat total meas val depth lat lon latitude longitude price"
)
# Words that leave a header such as "No. of fish measured" a count of the fish in the sample.
_OF_THE_SAMPLE = _words(
    "fish fishes ind indiv indivs specimens animals peces peixes poissons ekor ikan measured meas medidos mesures "
    "sampled observed obs caught tot total raw at per in by length len talla class bin absolute absoluta relative "
    "raised"
)
_NUMBER_OF = _words("no nr nro num number numero")
_MEANS = _words("mean means average avg ave avr media medio promedio moyenne moy moyen lbar lmean lmedia rata median")
# Headers under which the rows of a catch are parts of it; and values that show as much under any header.
_STRATA = _words(
    "region regiao area areas subarea zone zona division subdivision subdiv rectangle square stratum strata estrato "
    "country pais pays nation state estado province provincia district distrito county municipality municipio island "
    "isla ile coast costa location locality localidad lugar place ground port harbour harbor puerto porto caleta site "
    "sitio village beach station sector fishery pesqueria fleet gear vessel boat ship barco embarcacion embarcacao "
    "bateau navire fisher fisherman pescador buyer dealer licence license ticket trip viaje haul lance set day dia "
    "jour week month mes mois quarter season date fecha time sex sexo sexe grade"
)
_PARTS = _words(
    "north south east west central northern southern eastern western norte sur sul este oeste centro nord sud est "
    "ouest inshore offshore commercial recreational artisanal artesanal industrial subsistence landings discards"
)
_NOT_WHOLE_WEIGHTS = _words(
    "gutted gut eviscerated eviscerado eviscere dressed headed cleaned fillet filleted calculated computed estimated "
    "derived converted predicted calculado estimado calcule estime"
)
_LENGTH_KINDS = {
    "standard length": _words("sl standard estandar"),
    "fork length": _words("fl lf lh fork horquilla fourche furcal"),
    "total length": _words("tl lt total totale"),
}
# Values that show a column's role, whatever its name.
_VALUES = {
    "unit": _words("cm mm in inch inches"),
    "length_type": _words("tl fl sl lt lf lh fork total standard horquilla fourche furcal"),
    "sex": _words("m f male female macho hembra femelle femea u unknown"),
    "maturity": _words("immature maturing mature ripe spawning spent resting inmaduro maduro"),
    "partition": _words(
        "survey surveys research scientific campana crucero prospeccion campagne cruzeiro pesquisa discard discards "
        "discarded descarte descartes rejet rejets released"
    ),
}
TOTALS = _words("total totals totales totaux totais subtotal sum suma soma somme")
SUMMARIES = _words("all mean average promedio moyenne media")
MISSING = _words("na n/a n.a. nan null none <na> nat nd n.d. n/d s/d s/i #n/a #n/d . - -- – — ?") | {""}
_BINOMIAL = re.compile(
    r"[A-Z][a-z]{2,}(us|a|is|um|es|on|ops|[aeiy]x|ys|er|o)[ _]([a-z]{2,}(us|a|is|um|i|es|ens|ax|o)|spp?\.?)"
)


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def folded(text: str) -> str:
    """Text as it is compared: whatever its case, accents, spacing or final full stop, and 1.0 as 1."""
    if not text.isascii():
        # Only accents: in other scripts a mark, such as the two dots of Japanese, makes another word.
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = " ".join(text.casefold().replace("_", " ").split()).rstrip(".")
    whole, _, fraction = text.replace(",", ".").partition(".")
    return whole if whole.isdigit() and fraction and not fraction.strip("0") else text


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d_]+|\d+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))))


@lru_cache
def _vocabulary(role: str) -> tuple[frozenset[str], ...]:
    return tuple(map(_words, _ROLES[role]))


def strength(name: str, role: str) -> int:
    """2 if the name is one for that role, 1 if it holds a word for it, else 0."""
    whole, hints, against = _vocabulary(role)
    parts = words(name)
    if len(parts) > _MOST_WORDS:
        gist = _gist(name)
        return min(strength(gist, role), 1) if len(words(gist)) <= _MOST_WORDS else 0
    bare = "".join(part for part in parts if part not in UNITS and part not in _FILLERS)
    if bare in whole or (role != "month" and "".join(part for part in parts if part not in UNITS) in whole):
        return 2
    if role in ("fleet", "gear", "species") and re.sub("(id|code|cd|name|nom|type)$", "", bare) in whole:
        return int(role != "species" or not bare.endswith("type"))
    if role in ("catch", "index") and _is_rate(name):
        return int(role == "index" and _words(_SPREAD + " price precio value").isdisjoint(parts))
    if role == "raising_factor" and is_share(name) and is_of_sample(name):
        return 1
    if role == "count" and name.strip() in ("#", "%"):
        return 1
    return int(not hints.isdisjoint(parts) and against.isdisjoint(parts))


@lru_cache(maxsize=4096)
def _gist(name: str) -> str:
    """A form's question without the titles of its sections and its small words."""
    question = re.split(r">|::|\||\s[/-]\s|:\s|(?<=\w{4})/(?=\w+[ _])", name)[-1]
    return " ".join(word for word in words(question.replace("/", " per ")) if word not in _CHATTER)


def _is_rate(name: str) -> bool:
    """Whether a name is that of a rate, as "catch rate" and "kg/trip" are, but not "t/year"."""
    parts = set(words(name))
    over = bool(parts & _RATES) or "/" in name
    return over and parts.isdisjoint(_YEAR.split()) and not parts.isdisjoint(VALUE_WORDS | _WEIGHTS | EFFORT_WORDS)


def is_weight(text: str) -> bool:
    return not _WEIGHTS.isdisjoint(words(text))


def is_day(name: str) -> bool:
    return folded(name) in ("day", "dd", "dia", "jour", "tag", "dag", "hari", "week", "semana", "semaine")


def is_money(name: str) -> bool:
    """Whether a name is that of a sum of money. "Value" alone is not: it heads any column of numbers."""
    parts = words(name)
    is_plain = len(parts) == 1 and parts[0].startswith("val")
    return any(sign in name for sign in "$€£¥₹") or not (_MONEY.isdisjoint(parts) or is_plain)


def is_bound(name: str) -> bool:
    """Whether a name is only that of an end of an interval, such as "CPUE lower", "q0.025" or "97.5%"."""
    rest = [word for word in words(name) if word not in VALUE_WORDS and not word.isdecimal()]
    if re.fullmatch(r"(?i)[lu][ _.]?(80|90|95)|(80|90|95)[ _.]?[lu]", name):
        return True
    if re.fullmatch(r"X\d\d?(\.\d)?\.", name):  # as R renames "2.5%"
        return name != "X50."
    level = re.search(r"(?<![\d.])(0?[.,]\d+|\d\d?([.,]\d+)?)(?!\d)", name)
    if level and (set(rest) <= {"q", "p", "pct", "perc"} and (rest or "%" in name)):
        share = float(level[0].replace(",", "."))
        return share not in (0.5, 50) and (not rest or share not in (1, 2, 3, 4))
    return "±" in name or (bool(rest) and _BOUNDS.issuperset(rest) and rest not in (["ll"], ["lb"]))


def mentions_a_bound(name: str) -> bool:
    return not _BOUNDS.isdisjoint(words(name))


def names_a_quantity_column(name: str) -> bool:
    known = "metric variable var quantity indicator indicador measure measurement medida mesure parameter parametro "
    return not _words(known + "statistic stat item element attribute").isdisjoint(words(name))


def is_verdict(text: str) -> bool:
    """Whether a cell says that its row is no good."""
    parts = words(text)
    return not _VERDICTS.isdisjoint(parts) or folded(text) in _LONE_VERDICTS or bool(_NEGATED.search(" ".join(parts)))


def is_flag(name: str, values: list[str]) -> bool:
    """Whether a column of few values seems to say which rows may be used."""
    given, parts = {folded(value) for value in values if not is_missing(value)}, words(name)
    if is_weight(name):
        return False
    if any(map(is_verdict, given)):
        return True
    if len(given) == 2 and given <= _YES_NO | {"f"} and given != {"n", "s"}:  # those may be north and south
        return not _FLAGS.isdisjoint(parts) or not (is_incidental(name) or _OF_A_FISH.intersection(parts))
    is_flag_state = "flag" in parts and all(value.isalpha() and len(value) > 1 and value != "ok" for value in given)
    return not _FLAGS.isdisjoint(parts) and len(given) <= 6 and not is_flag_state and "." not in "".join(given)


def is_gear(text: str) -> bool:
    parts = words(text)
    if len(parts) == 2 and max(strength(parts[0], role) for role in ("fleet", "gear")) > 1:
        return parts[1] not in (_NOT_A_MEASURE + " name no").split()
    return not _GEARS.isdisjoint(parts)


def is_plainly_a_count(name: str) -> bool:
    """Whether a name can only count fish, as "No. of fish" does. "Net No" is a label, and "N prey" counts prey."""
    parts = [word for word in words(name) if word not in _FILLERS and not word.isdecimal()]
    if strength(name, "count") == 2 or is_share(name) or not parts:
        return True
    is_a_label = parts[-1] in _NUMBER_OF and not is_total(name)
    return not is_a_label and _OF_THE_SAMPLE.union(_COUNT.split(), SEXES, _GEARS, _CHATTER).issuperset(parts)


def is_yes(text: str) -> bool:
    return folded(text) in ("y", "yes", "true", "t", "1", "x", "si", "s", "sim", "oui", "o", "ja")


def is_mean(name: str) -> bool:
    return not _MEANS.isdisjoint(words(name))


def is_stratum(name: str, values: list[str]) -> bool:
    """Whether rows that differ in this column are parts of one sum, as those of ports or gears are."""
    known = sum(is_gear(value) or not _PARTS.isdisjoint(words(value)) for value in values)
    return not _STRATA.isdisjoint(words(name)) or (known > 1 and known >= 0.6 * len(values))


def is_not_whole_weight(text: str) -> bool:
    """Whether it says that a fish was gutted, or that its weight was worked out and not measured."""
    return not _NOT_WHOLE_WEIGHTS.isdisjoint(words(text))


def length_kind(text: str) -> str | None:
    """How a header or a cell says that the fish were measured."""
    return next((kind for kind, known in _LENGTH_KINDS.items() if not known.isdisjoint(words(text))), None)


def is_of_sample(name: str) -> bool:
    return any(word.startswith(("samp", "subsamp", "muestr", "amostr", "echantillon")) for word in words(name))


def is_incidental(name: str) -> bool:
    parts = set(words(name))
    is_a_kind = not parts.isdisjoint(("type", "tipo", "source", "kind", "origin"))
    return is_weight(name) or not (parts.isdisjoint(_INCIDENTAL) or is_a_kind or is_total(name))


def is_scientific_name(text: str) -> bool:
    return bool(_BINOMIAL.fullmatch(text))


def role_of_values(values: list[str]) -> str | None:
    """What a column's distinct values show it to hold, if there are several."""
    if len(values) < 2:
        return None
    if 2 * sum(is_scientific_name(v) or not _FISH.isdisjoint(words(v)) for v in values) > len(values):
        return "species"
    if sum(not _GEARS.isdisjoint(words(value)) for value in values) > max(1, len(values) / 2):
        return "gear"
    known = {role: sum(not found.isdisjoint(words(value)) for value in values) for role, found in _VALUES.items()}
    if 0 < known.pop("partition") < len(values):
        return "partition"
    return next((role for role, n in known.items() if n == len(values) and max(map(len, values)) < 16), None)


def is_share(name: str) -> bool:
    return "%" in name or not _SHARES.isdisjoint(words(name))


def is_total(text: str) -> bool:
    parts = words(text)
    return (len(parts) <= 3 and not TOTALS.isdisjoint(parts)) or (len(parts) == 1 and parts[0] in SUMMARIES)


def length_unit(name: str) -> str | None:
    """The unit that a column's name gives."""
    units = {"mm": "mm", "cm": "cm", "inch": "in", "inches": "in"}
    return next((units[word] for word in words(name) if word in units), None)


def label_position(name: str) -> str | None:
    """Where in its bin a column's name says that its lengths lie."""
    parts = set(words(name))
    for position, hints in (
        ("mid", "mid mids midlength midlengths midpoint midpoints meanlength mean lmids marca centre center medio"),
        ("lower", "lower low min from inf inferior inferieure desde"),
        ("upper", "upper max to sup superior superieure hasta"),
    ):
        if not parts.isdisjoint(hints.split()):
            return position
    return None
