"""Build the extensions. INCSEED_SANITIZE=1 adds bounds checks, AddressSanitizer and UBSan."""

import importlib.util
import multiprocessing
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, PlatformError

CORE = Path("incseed/_core")
HEADER_FOLDERS = (CORE, Path("incseed/_util/system"))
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
        include_dirs=[str(folder) for folder in HEADER_FOLDERS],
        depends=[str(path) for folder in HEADER_FOLDERS for path in sorted(folder.glob("*.h"))],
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


class BuildWithSystemCompiler(BuildExtensions):
    def build_extensions(self) -> None:
        # Some Pythons add the path of their own libraries, which a wheel must not name.
        linker = self.compiler.linker_so
        self.compiler.linker_so = [word for word in linker if not word.startswith("-Wl,-rpath")]
        super().build_extensions()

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


class BuildWithZig(BuildExtensions):
    """Builds on Windows, with the Clang and the linker in the package ziglang.

    The kernels use vector extensions that Visual Studio lacks. `zig cc` would spend a minute on
    a C runtime of its own, and does not run under Wine, where this build is tested. So Clang gets
    only Zig's headers, and the extensions are linked directly to the DLLs of the system.
    """

    def run(self) -> None:
        if sysconfig.get_platform() != "win-amd64" or sysconfig.get_config_var("Py_GIL_DISABLED"):
            raise PlatformError("on Windows, incseed needs a Python for x86-64 that has the GIL")
        spec = importlib.util.find_spec("ziglang")
        if spec is None or spec.origin is None:
            raise PlatformError("on Windows, the build needs Clang: pip install ziglang")
        self._home = Path(spec.origin).parent
        super().run()

    def build_extension(self, ext: Extension) -> None:
        objects = [self._compile(source, ext) for source in ext.sources]
        result = Path(self.get_ext_fullpath(ext.name))
        result.parent.mkdir(parents=True, exist_ok=True)
        python = f"python{sys.version_info.major}{sys.version_info.minor}"
        system = Path(os.environ["SYSTEMROOT"], "System32")
        self._zig(
            *("lld-link", "-lldmingw", "-dll", "-noentry", "-noimplib", f"-out:{result}"),
            "-auto-import:no",  # No runtime would apply them.
            "-alternatename:___chkstk_ms=__chkstk",  # Functions with large frames call this.
            *objects,
            Path(sys.base_prefix, "libs", f"{python}.lib"),
            *(system / name for name in ("ucrtbase.dll", "kernel32.dll", "ntdll.dll")),
        )

    def _compile(self, source: str, ext: Extension) -> Path:
        result = Path(self.build_temp, f"{ext.name}.{Path(source).stem}.o")
        result.parent.mkdir(parents=True, exist_ok=True)
        headers = self._home / "lib/include", self._home / "lib/libc/include/any-windows-any"
        self._zig(
            *("clang", "--target=x86_64-w64-windows-gnu", "-fwrapv", "-DNDEBUG", "-DMS_WIN64"),
            # Python uses the universal C runtime, whose DLL has no vsnprintf.
            *("-D_UCRT", "-Dvsnprintf=PyOS_vsnprintf"),
            *("-nostdinc", *(f"-isystem{folder}" for folder in headers)),
            *(f"-I{folder}" for folder in (*ext.include_dirs, *self.include_dirs)),
            *(*ext.extra_compile_args, "-c", source, "-o", result),
        )
        return result

    def _zig(self, *arguments: object) -> None:
        if subprocess.call([str(self._home / "zig.exe"), *map(str, arguments)]):
            raise CompileError(f"zig {arguments[0]} failed, for the reason above")


setup(
    ext_modules=[extension(source) for source in sorted(Path("incseed").rglob("*.pyx"))],
    cmdclass={"build_ext": BuildWithZig if sys.platform == "win32" else BuildWithSystemCompiler},
)
