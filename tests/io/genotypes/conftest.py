import numpy as np
import pytest
from bed_reader import to_bed


@pytest.fixture
def calls():
    """37 samples, so that the last byte of a .bed record is not full, by 60 variants."""
    rng = np.random.default_rng(0)
    values = rng.binomial(2, rng.uniform(0.02, 0.98, 60), (37, 60)).astype(np.float32)
    values[rng.random(values.shape) < 0.05] = np.nan
    return values


@pytest.fixture
def write(tmp_path):
    """Write calls in the format that the name's ending asks for, and return the path."""

    def write(name, calls, *, chrom="1", position=None, names=None, samples=None, alleles="GA"):
        path, (n_samples, n_variants) = tmp_path / name, calls.shape
        chrom = np.broadcast_to(chrom, n_variants).astype(str)
        position = 100 * np.arange(1, n_variants + 1) if position is None else position
        names = names or [f"rs{c}_{p}" for c, p in zip(chrom, position, strict=True)]
        samples = samples or [f"s{row}" for row in range(n_samples)]
        alt, ref = zip(
            *[alleles] * n_variants if isinstance(alleles, str) else alleles, strict=True
        )
        if path.suffix == ".bed":
            lists = {"chromosome": chrom, "bp_position": position, "sid": names, "iid": samples}
            to_bed(path, calls.copy(), {**lists, "allele_1": alt, "allele_2": ref}, num_threads=1)
            return path
        sites = ["\t".join(map(str, x)) for x in zip(chrom, position, names, ref, alt, strict=True)]
        if path.suffix == ".pgen":
            write_pgen(path, calls, sites, samples)
        else:
            write_vcf(path, calls, sites, samples, dict.fromkeys(chrom))
        return path

    return write


def write_pgen(path, calls, sites, samples):
    pgenlib = pytest.importorskip("pgenlib")
    with pgenlib.PgenWriter(bytes(path), *calls.shape, False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.nan_to_num(calls.T, nan=-9).copy(order="C"))
    path.with_suffix(".pvar").write_text("\n".join(["##x=y", "#CHROM\tPOS\tID\tREF\tALT", *sites]))
    path.with_suffix(".psam").write_text("\n".join(["#IID", *samples]))


def write_vcf(path, calls, sites, samples, chromosomes):
    cyvcf2 = pytest.importorskip("cyvcf2")
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        *(f"##contig=<ID={name}>" for name in chromosomes),
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]),
    ]
    for site, column in zip(sites, calls.T, strict=True):
        texts = [{0: "0/0", 1: "1|0", 2: "1/1"}.get(call, "./.") for call in column]
        lines.append("\t".join([site, ".\t.\t.\tGT", *texts]))
    plain = path if path.suffix == ".vcf" else path.with_name("plain.txt")
    plain.write_text("\n".join(lines) + "\n")
    if plain != path:
        reader = cyvcf2.VCF(str(plain))
        writer = cyvcf2.Writer(str(path), reader, mode="wb" if path.suffix == ".bcf" else "wz")
        for record in reader:
            writer.write_record(record)
        writer.close()
