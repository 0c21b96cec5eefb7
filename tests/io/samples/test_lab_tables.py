"""Tables as a laboratory's tools write them give what a clean table gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_covariates, read_features, read_phenotypes
from skmtest.io._samples.features import read_features_and_phenotypes
from skmtest.io._samples.spelling import KnownSamples, match_names

pytestmark = pytest.mark.filterwarnings("error")

N, M = 12, 24
NAMES = [f"S{at + 1}" for at in range(N)]
RNG = np.random.default_rng(0)
GENES = pd.Index([f"g{at}" for at in range(M)], name="gene")
CLEAN = pd.DataFrame(RNG.normal(20, 2, (M, N)).round(3), GENES, NAMES)
COUNTS = pd.DataFrame(RNG.poisson(300, (M, N)), GENES, NAMES)
PEOPLE = pd.DataFrame(
    {"arm": ["sham", "drug"] * (N // 2), "age": RNG.normal(50, 9, N).round(1)},
    pd.Index(NAMES, name="sample"),
)


def text(table, **options):
    return table.to_csv(sep="\t", **options)


def before(table, **columns):
    return pd.DataFrame(columns, table.index).join(table)


def with_rows(table, **rows):
    return pd.concat([table, pd.DataFrame(rows, table.columns).T]).rename_axis("gene")


@pytest.fixture
def read(tmp_path):
    """Both tables, each given as text or as a frame. The features come back as they were saved."""

    def read(data, people=PEOPLE[::-1], columns=("arm", "age"), **options):
        for name, one in (("data", data), ("people", people)):
            (tmp_path / name).write_text(one if isinstance(one, str) else text(one))
        found, table = read_features_and_phenotypes(
            tmp_path / "data", tmp_path / "people", columns, **options
        )
        said = "\n".join([found.summary(), *table.attrs.get("summary", [])])
        return found, table, said

    return read


def assert_clean(found, table, right=CLEAN):
    assert list(found.values) == list(right.index)
    assert_array_equal(found.values.T, right)
    assert table.iloc[:, -1].tolist() == PEOPLE["age"].tolist()


HEADER, *ROWS = text(CLEAN).splitlines(keepends=True)
BODY = "".join(ROWS)
WIDE = "\t".join(['"x y"'] * N)
GCT = with_rows(CLEAN[:0], dose=np.arange(N), site="lung", day=7 + np.arange(N) % 3)
DESCRIBED = {
    "series matrix": f'!Series_title\t"A study"\n\n!Sample_title\t{WIDE}\n!Sample_n\t'
    + "\t".join("1" * N)
    + f"\n!begin\n{HEADER}{BODY}!end\n",
    "long series matrix": ("!Sample_protocol" + f"\t{'x' * 20_000}" * N + "\n") * 9 + HEADER + BODY,
    "Perseus": HEADER + "#!{Type}" + "E\t" * N + "T\n#!{N:Dose}" + "3\t" * N + "\n" + BODY,
    "GCT 1.2": f"#1.2\n{M}\t{N}\n" + text(before(CLEAN, Description=7)),
    "GCT 1.3": f"#1.3\n{M}\t{N}\t1\t3\n" + text(before(pd.concat([GCT, CLEAN]), entrez_no=7)),
    "sections": "[Header]\nVersion\t1.9\nNormalization\tnone\n[Sample Profile]\n" + HEADER + BODY,
    "row of labels": HEADER + "Label\t" + "\t".join(PEOPLE["arm"]) + "\n" + BODY,
}


def resaved(saved, separator):
    """As a spreadsheet saves it: every line as wide as the table."""
    rows = [line.split("\t") for line in saved.splitlines()]
    width = max(map(len, rows))
    return "".join(separator.join(row + [""] * (width - len(row))) + "\n" for row in rows)


@pytest.mark.parametrize("separator", [None, "\t", ";", ","])
@pytest.mark.parametrize("form", DESCRIBED)
def test_lines_of_description_are_set_aside_and_counted(read, tmp_path, form, separator):
    saved = DESCRIBED[form] if separator is None else resaved(DESCRIBED[form], separator)
    found, table, said = read(saved)
    assert_clean(found, table)
    assert "of description" in said or "about the samples" in said
    assert_array_equal(read_features(tmp_path / "data").values, found.values)


@pytest.mark.parametrize(
    ("above", "under"),
    [
        (
            "#Sample ID\tArm\tAge\n#Its code\tIts arm\tIn "
            "years\n#STRING\tSTRING\tNUMBER\n#1\t1\t1\n",
            "",
        ),
        ("[Header]\n" + "".join(f"Key {at}\tx\n" for at in range(20)) + "[Data]\n", ""),
        ("", "#q2:types\tcategorical\tnumeric\n"),
    ],
)
def test_description_in_a_table_of_samples(read, above, under):
    header, body = text(PEOPLE).split("\n", 1)
    found, table, said = read(CLEAN, f"{above}{header}\n{under}{body}")
    assert_clean(found, table)
    assert list(table["arm"].cat.categories) == ["sham", "drug"] and "of description" in said


def test_a_row_of_units_is_no_sample_but_a_covariate_in_words_stays(tmp_path):
    (path := tmp_path / "x").write_text("id,age,weight\nunit,years,kg\na,41,70\nb,52,81\n")
    for samples in (None, ["a", "b"]):
        assert read_phenotypes(path, samples=samples)["age"].tolist() == [41, 52]
    path.write_text("id,a,b,c\nsex,F,M,F\nage,41,52,63\n")
    assert list(read_covariates(path, ["a", "b", "c"])) == ["sex", "age"]


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize(
    "extra",
    [
        {"__no_feature": 9000, "__ambiguous": 70},
        {"X__no_feature": 9000},
        {"no_feature": 9000, "ambiguous": 70},
        {"N_unmapped": 9000, "N_noFeature": 70},
        {"Total": COUNTS.sum(), "Average": COUNTS.mean().round(1), "Max": COUNTS.max()},
        {"Grand total": 3 * COUNTS.sum()},
        {"all of them": COUNTS.sum()},
        {"__no_feature": 9000, "Sum": COUNTS.sum() + 9000},
    ],
)
def test_counters_and_totals_are_no_features(read, extra, is_turned):
    table = with_rows(COUNTS, **extra)
    for saved in (table, pd.concat([table[M:], table[:M]])):
        found, people, said = read(saved.T.rename_axis("sample") if is_turned else saved)
        assert_clean(found, people, COUNTS)
        assert repr(next(iter(extra))) in said


def test_features_with_like_names_stay(read):
    names = ["ambiguous", "N_cadherin", "Total protein", "SUMO1", "MAX", "__x", "age"]
    table = COUNTS.set_axis([*names, *GENES[len(names) :]])
    assert_clean(*read(table)[:2], table)
    with pytest.warns(SkmtestWarning, match="'Total' is tested as a feature"):
        assert "Total" in read(COUNTS.rename({"g3": "Total"}))[0].values


def test_phenotypes_among_the_features_are_not_tested(read):
    copies = {"Age": PEOPLE["age"], "years": PEOPLE["age"], "Label": np.arange(N) % 2}
    found, table, said = read(with_rows(CLEAN, **copies))
    assert_clean(found, table)
    assert "3 phenotypes among the features" in said
    assert "low" in read(with_rows(COUNTS, low=np.arange(N) % 2))[0].values


def scales(rng):
    size, counts = (400, N), rng.poisson(rng.lognormal(0, 2, (400, 1)), (400, N))
    lost = rng.random(size) < 0.2
    called = rng.binomial(2, 0.1, size)
    return {
        "log2 intensities": (np.where(lost, 0, rng.normal(25, 2, size)).round(1), True),
        "log10 intensities": (np.where(lost, 0, rng.normal(6, 0.7, size)), True),
        "raw intensities": (np.where(lost, 0, rng.lognormal(14, 2.5, size)).round(), True),
        "counts": (counts, False),
        "shallow CPM": (1e6 * counts / counts.sum(axis=0), False),
        "log CPM": (np.log2(1 + 1e6 * counts / counts.sum(axis=0)), False),
        "TPM": (counts / rng.lognormal(0, 1, (400, 1)), False),
        "percent methylated": (100 * rng.binomial(6, rng.beta(0.2, 0.2, size)) / 6, False),
        "dosages": (called * rng.uniform(0.9, 1, size), False),
        "log ratios": (np.where(lost, 0, rng.normal(size=size)), False),
    }


@pytest.mark.parametrize("scale", scales(RNG))
def test_zeros_are_missing_only_among_intensities(read, scale):
    values, is_missing = scales(np.random.default_rng(1))[scale]
    table, n_zeros = pd.DataFrame(values, columns=NAMES).rename("g{}".format), (values == 0).sum()

    def n_missing(**options):
        return read(table, **options)[0].values.isna().sum().sum()

    assert (n_missing(zeros="values"), n_missing(zeros="missing")) == (0, n_zeros)
    if is_missing:
        with pytest.warns(SkmtestWarning, match="zeros far below .* zeros='values'"):
            assert n_missing() == n_zeros
    else:
        assert n_missing() == 0


CHROM, START = np.repeat(["chr1", "chr2"], M // 2), 50_000 + 300 * (np.arange(M) % (M // 2))
NUMBERS = np.repeat([1, 2], M // 2)
SITES = [f"{one}:{at}-{at + 99}" for one, at in zip(CHROM, START, strict=True)]
PLACED = {
    "words in titles": {"CpG_chrm": CHROM, "CpG_beg": START, "CpG_end": START + 99},
    "BioMart": {"Chromosome/scaffold name": NUMBERS, "Gene start (bp)": START},
    "camel case": {"txChrom": CHROM, "score": 5, "txStart": START, "txEnd": START + 99},
    "coordinate": {"Chromosome": NUMBERS, "Gene_Symbol": "A", "Genomic_Coordinate": START},
    "values with chr": {"V1": CHROM, "V2": START},
    "rising values": {"Kromosom": NUMBERS, "Plats": START},
    "a column of sites": {"where": SITES},
    "exons": {
        "Chr": [f"{one};{one};chrY" for one in CHROM],
        "Start": [f"{at};{at + 50};7" for at in START],
        "End": [f"{at + 9};{at + 99};99999999" for at in START],
    },
}


@pytest.mark.parametrize("form", PLACED)
def test_coordinates_under_any_title(read, form):
    found, table, _ = read(before(CLEAN, **PLACED[form]))
    assert_clean(found, table)
    assert found.groups.tolist() == [*map(str, NUMBERS)]
    assert_array_equal(found.positions, START)
    given = next(iter(PLACED[form].values()))
    assert list(found.chromosomes) == list(found.groups if given is NUMBERS else CHROM)
    if form in ("words in titles", "camel case", "a column of sites", "exons"):
        assert_array_equal(found.intervals.right, START + 99)


def test_coordinates_in_rows_and_numbers_that_are_none(read):
    turned = before(CLEAN, CpG_chrm=CHROM, CpG_beg=START).T.rename_axis("sample")
    assert_array_equal(read(turned)[0].positions, START)
    found = read(before(CLEAN, Peptides=NUMBERS, Mass=START[::-1], Chromatography="x"))[0]
    assert found.groups is None and found.positions is None


DECORATED = {
    "prefix": "LFQ intensity {}".format,
    "glued suffix": "{}Aligned.sortedByCoord.out.bam".format,
    "path": "C:\\runs\\2024\\{}.raw".format,
    "several folders": lambda name: f"/data/lane{len(name)}/{name}/{name}.bam",
    "R on a path": "X.data.align.{}.bam".format,
    "accession": lambda name: f"GSM{9000 + 7 * int(name[1:])}_{name}.CEL.gz",
}


@pytest.mark.parametrize("side", ["columns", "rows", "phenotypes"])
@pytest.mark.parametrize("form", DECORATED)
def test_names_that_one_file_decorates(read, form, side):
    longer = CLEAN.rename(columns=DECORATED[form])
    files = {
        "columns": (longer, PEOPLE[::-1]),
        "rows": (longer.T.rename_axis("file"), PEOPLE[::-1]),
        "phenotypes": (CLEAN, PEOPLE[::-1].rename(DECORATED[form])),
    }
    found, table, said = read(*files[side])
    assert_clean(found, table)
    assert repr(DECORATED[form]("S1")) in said


def several_columns(**kinds):
    columns = {
        form.format(name): CLEAN[name] * factor for name in NAMES for form, factor in kinds.items()
    }
    return pd.DataFrame(columns)


def test_of_several_columns_for_a_sample_the_measurement_is_taken(read):
    assert_clean(*read(several_columns(**{"{}.Detection Pval": 0, "{}.AVG_Signal": 1}))[:2])
    with pytest.warns(SkmtestWarning, match="'LFQ intensity S1', and not with 'Intensity S1'"):
        kinds = {"Peptides {}": 0, "Intensity {}": 2, "LFQ intensity {}": 1}
        assert_clean(*read(several_columns(**kinds))[:2])
    with pytest.raises(ValueError, match="'S1' could be any of 'S1_T' and 'S1_N'"):
        read(several_columns(**{"{}_T": 1, "{}_N": 2}))
    two_lines = several_columns(**{"{} Beta_value": 1, "{} Detection_p": 0})
    lines = zip(*(title.split() for title in ["REF Element", *two_lines]), strict=True)
    saved = "".join("\t".join(line) + "\n" for line in lines) + text(two_lines, header=False)
    assert_clean(*read(saved)[:2])


def test_a_chip_and_a_place_on_it_name_a_sample(read):
    chip, place = 203900010011 + np.arange(N) // 8, [f"R0{1 + at % 8}C01" for at in range(N)]
    arrays = [f"X{one}_{other}" for one, other in zip(chip, place, strict=True)]
    found, table, said = read(
        CLEAN.set_axis(arrays, axis=1), PEOPLE.assign(Slide=chip, Array=place)
    )
    assert_clean(found, table)
    assert "joined from 'Slide' and 'Array'" in said


def test_row_numbers_are_not_sought_inside_names(read):
    with pytest.raises(ValueError, match="none of the samples"):
        read(
            CLEAN,
            PEOPLE.rename(lambda name: f"P{name[1:]}").reset_index().rename(lambda at: at + 1),
        )


@given(
    st.sets(st.integers(1, 120), min_size=3),
    st.sets(st.integers(1, 120), min_size=3),
    st.sampled_from([*DECORATED.values()]),
)
def test_no_sample_is_ever_taken_for_another(ours, theirs, decorate):
    names = [decorate(f"S{at}") for at in ours]
    found = KnownSamples.read([f"S{at}" for at in theirs]).match([names], [names])
    assert all(name == decorate(known) for name, known in found.items())


def test_genotypes_in_letters_are_named(read):
    letters = CLEAN.map(lambda value: ("AA", "A/G", "GG")[int(value) % 3])
    for table in (before(letters, alleles="A/G", chrom=1, pos=START), letters.T):
        with pytest.raises(ValueError, match="genotypes in letters"):
            read(table)


@pytest.mark.parametrize("mark", ["[Not Available]", "[Unknown]", "'--", "missing", "#VALUE!", "?"])
def test_marks_for_no_value_are_no_class(read, mark):
    people = PEOPLE.astype(object)
    people.loc["S3"] = mark
    table = read(CLEAN, people)[1]
    assert table.isna().sum().tolist() == [1, 1] and table["arm"].cat.categories.size == 2


def test_no_answer_is_missing_in_a_trait_and_a_category_in_a_covariate(read):
    people = PEOPLE.astype(object)
    people.loc["S3"] = "not reported"
    with pytest.warns(SkmtestWarning, match="'not reported' in 1 sample, which is read as missing"):
        assert read(CLEAN, people)[1].isna().sum().tolist() == [1, 1]
    assert read(CLEAN, people, covariates=["arm"])[1].isna().sum().tolist() == [0, 1]


def test_zero_is_a_value_of_a_covariate_but_no_sex(read):
    people = PEOPLE.rename_axis("#IID").assign(copies=[0, 1, 1, 2] * 3, SEX=[*"MF02"] * 3)
    people["gender"] = ["male", "female", "0"] * 4
    names = ["copies", "SEX", "gender"]
    table = read(CLEAN, people, names, covariates=names)[1]
    assert table["copies"].tolist() == [0, 1, 1, 2] * 3
    assert table["SEX"].cat.codes.tolist() == [0, 1, -1, 1] * 3
    assert table["gender"].isna().sum() == 4


def test_a_row_without_name_or_values_is_no_feature(read):
    found, table, _ = read(HEADER + "\t" + "\t".join(["NA"] * N) + "\n" + BODY)
    assert_clean(found, table)


def test_a_table_in_capitals_gives_the_same(read):
    found, table, _ = read(CLEAN.rename(columns=str.lower), PEOPLE.rename(columns=str.upper))
    assert_clean(found, table)


def test_names_that_differ_only_in_case_stay_apart():
    assert match_names(["ab", "aB"], {"AB", "CD"}) == {}
