"""Designs as plain text, a C header or a Fortran module."""

from __future__ import annotations

import re
from collections.abc import Mapping

from dofield.design._coefficient_text import format_coefficients
from dofield.design._store import Design
from dofield.errors import ArgumentError, choice
from dofield.stencil import Stencil, describe

_C_FUNCTION = """\
/* Filter n periodic points with g[0..m]. in and out must not overlap. */
static inline void {name}_apply(const double *g, int m, const double *in, double *out, long n)
{{
    for (long i = 0; i < n; i++) {{
        double sum = g[0] * in[i];
        for (int l = 1; l <= m; l++)
            sum += g[l] * (in[(i + l) % n] + in[(i + n - l % n) % n]);
        out[i] = sum;
    }}
}}
"""
_FORTRAN_FUNCTION = """\
contains

  ! Filter the periodic points u with g(0:m).
  pure function {name}_apply(g, u) result(filtered)
    real(real64), intent(in) :: g(0:), u(0:)
    real(real64) :: filtered(0:size(u) - 1)
    integer :: i, l, n
    n = size(u)
    do i = 0, n - 1
      filtered(i) = g(0) * u(i)
      do l = 1, ubound(g, 1)
        filtered(i) = filtered(i) + g(l) * (u(modulo(i + l, n)) + u(modulo(i - l, n)))
      end do
    end do
  end function
"""


def _label(stencil: Stencil) -> str:
    return re.sub(r"[^\w(),.= -]", "", describe(stencil), flags=re.ASCII)[:100]


def _c(stencils: Mapping[str, Stencil], name: str) -> str:
    guard = f"{name.upper()}_H"
    lines = ["/* Symmetric stencils from dofield: g[0..m], from the centre outwards. */"]
    lines += [f"#ifndef {guard}", f"#define {guard}", ""]
    for kind, stencil in stencils.items():
        lines += [
            f"/* {_label(stencil)} */",
            f"#define {name.upper()}_{kind.upper()}_HALF_WIDTH {stencil.half_width}",
        ]
        lines += [f"static const double {name}_{kind}[{stencil.half_width + 1}] = {{"]
        lines += [*(f"    {value: .17e}," for value in stencil.coefficients), "};", ""]
    return "\n".join([*lines, _C_FUNCTION.format(name=name), "#endif", ""])


def _fortran(stencils: Mapping[str, Stencil], name: str) -> str:
    lines = [
        "! Symmetric stencils from dofield: g(0:m), from the centre outwards.",
        f"module {name}_filter",
    ]
    lines += ["  use, intrinsic :: iso_fortran_env, only: real64", "  implicit none", ""]
    for kind, stencil in stencils.items():
        lines += [
            f"  ! {_label(stencil)}",
            f"  integer, parameter :: {name}_{kind}_half_width = {stencil.half_width}",
        ]
        # One statement per value, because the standard limits continuation lines.
        lines += [f"  real(real64), protected :: {name}_{kind}(0:{stencil.half_width})"]
        lines += [
            f"  data {name}_{kind}({lag}) / {value: .17e}_real64 /"
            for lag, value in enumerate(stencil.coefficients)
        ]
        lines += [""]
    return "\n".join([*lines, _FORTRAN_FUNCTION.format(name=name), f"end module {name}_filter", ""])


def export_design(design: Design | Stencil, format: str = "text", *, name: str = "dofield") -> str:
    """The source text of a design as "text", a "c" header or a "fortran" module.

    `name` starts every identifier. The C and Fortran include a periodic reference routine.
    """
    if not isinstance(design, Design | Stencil):
        raise ArgumentError(
            f"Cannot export a {type(design).__name__}.\n"
            "Give a Stencil, or what load_design returns."
        )
    stencils = (Design(design) if isinstance(design, Stencil) else design).stencils()
    format = choice("format", format, ("text", "c", "fortran"))
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise ArgumentError(
            f"{name!r} is not an identifier.\nUse a letter, then up to 39 letters, digits or _."
        )
    if format == "text":
        return format_coefficients(stencils)
    return (_c if format == "c" else _fortran)(stencils, name)
