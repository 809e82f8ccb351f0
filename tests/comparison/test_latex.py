import shutil
import subprocess

import pytest

import cbm_gym
from cbm_gym.comparison.aggregates import aggregate
from cbm_gym.comparison.report.latex import as_latex, escaped


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("A_2 & 5%", r"A\_2 \& 5\%"),
        ("Q(λ)", r"Q($\lambda$)"),
        ("ϵ-greedy µ", r"$\varepsilon$-greedy $\mu$"),
        ("Mu\u0308ller’s café", r"M\"{u}ller's caf\'{e}"),
        ("R²", r"R\textsuperscript{2}"),
        ("策略\n2", "{[}U+7B56]{[}U+7565] 2"),
    ],
)
def test_a_name_keeps_what_latex_can_show(name, latex):
    assert escaped(name) == latex


def test_every_character_becomes_printable_ascii():
    text = escaped("".join(map(chr, range(0x3000))))
    assert text.isascii() and text.isprintable()


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not on PATH")
def test_the_tables_compile_whatever_the_names(tmp_path):
    names = ["Q(λ)", "[1]", "*", "策略 🙂", "\\end{table}%", "a\n\nb", "Ünï\x00", "^^M"]
    policies = dict.fromkeys(names, lambda levels: (levels > 0.7).sum(axis=1))
    scenario = cbm_gym.load("1oo2").replace(name="}Насос #1 ~")
    latex = as_latex(cbm_gym.compare(scenario, policies, episodes=8))
    assert "cannot set" in latex
    every = "\n\n".join(escaped(chr(code)) for code in [*range(0x500), *range(0x1E00, 0x2300)])
    assert "Missing character" not in compiled(f"{latex}\n{every}", tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not on PATH")
def test_the_tables_fit_the_line_of_a_plain_article(tmp_path):
    def worn(level):
        def policy(levels):
            return (levels > level).sum(axis=1)

        policy.num_timesteps, policy.track = 1_228_800, "model-free"
        return policy

    names = [
        "Mine",
        "WIDE " * 8,
        "actor_critic_sorting.py:make(hidden=(256, 256))",
        "策略" * 6,
    ]
    policies = {name: [worn(0.6), worn(0.7)] for name in names}
    results = cbm_gym.compare("16oo20", policies, episodes=2)
    [scenario] = results["scenarios"]
    results["scenarios"] = [scenario | {"name": f"poisson-gumbel-{i}"} for i in range(9)]
    aggregate(results)
    latex = as_latex(results)
    assert "continued" in latex and all(f"gumbel-{i}" in latex.split("worst")[0] for i in range(9))
    for size in (10, 11, 12):
        assert "Overfull \\hbox" not in compiled(latex, tmp_path, size)


def compiled(body, folder, size=10):
    """The log of an article with this body, and no package but booktabs."""
    (folder / "paper.tex").write_text(
        f"\\documentclass[{size}pt]{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n"
        f"{body}\n\\end{{document}}\n",
        encoding="ascii",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:]
    return (folder / "paper.log").read_text(errors="replace")
