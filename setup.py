"""Build the extensions. INCSEED_SANITIZE=1 adds bounds checks, AddressSanitizer and UBSan."""

import multiprocessing
import os
import re
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

CORE = Path("incseed/_core")
SANITIZE = os.environ.get("INCSEED_SANITIZE") == "1"

# Canonical sums must round alike everywhere, so no multiply and add is fused behind our back.
compile_flags = ["-g0", "-ffp-contract=off", "-fno-math-errno"]
link_flags = []
if SANITIZE:
    link_flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
    compile_flags += [*link_flags, "-O1", "-g", "-fno-omit-frame-pointer", "-fno-wrapv"]


def extension(source: Path) -> Extension:
    vector_code = sorted(CORE.glob("isa_*.c")) if source.stem == "simd" else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(path) for path in (source, *vector_code)],
        include_dirs=[str(CORE)],
        depends=[str(path) for path in sorted(CORE.glob("*.h"))],
        extra_compile_args=["-O3" if vector_code else "-O2", *compile_flags],
        extra_link_args=link_flags,
    )


class BuildExtensions(build_ext):
    """Runs Cython only when compiling, not each time that pip asks for metadata."""

    def run(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        translated = cythonize(
            self.extensions,
            build_dir="build/checked" if SANITIZE else "build/cython",
            nthreads=self.parallel if multiprocessing.get_start_method() == "fork" else 0,
            compiler_directives={
                "language_level": 3,
                "boundscheck": SANITIZE,
                "initializedcheck": SANITIZE,
                "wraparound": False,
                "cdivision": True,
                "cpow": True,
            },
        )
        for original, result in zip(self.extensions, translated, strict=True):
            original.sources = result.sources
        super().run()

    def build_extension(self, ext: Extension) -> None:
        """A version tells too little: GCC 11 on RHEL 9 emits what its assembler does not know."""
        try:
            super().build_extension(ext)
        except CompileError:
            optional = (Path(name) for name in ext.sources if re.search(r"isa_(?!baseline)", name))
            lacking = [path.stem[4:] for path in optional if not self._compiles(path, ext)]
            if not lacking:
                raise
            print(f"warning: the compiler lacks {', '.join(lacking)}; going on without")
            ext.define_macros += [(f"WITHOUT_{name.upper()}", "1") for name in lacking]
            super().build_extension(ext)

    def _compiles(self, source: Path, ext: Extension) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            try:
                self.compiler.compile([str(source)], folder, extra_postargs=ext.extra_compile_args)
            except CompileError:
                return False
        return True


setup(
    ext_modules=[extension(source) for source in sorted(Path("incseed").rglob("*.pyx"))],
    cmdclass={"build_ext": BuildExtensions},
)
