# cefem with Firedrake and PETSc. From the repository's root:
#
#   docker build -f docker/Dockerfile -t cefem .
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" cefem
#
# BASE is any Debian or Ubuntu whose python3 is 3.11 or later.
ARG BASE=debian:trixie-slim

# Firedrake compiles its kernels as it runs, so the final image needs these packages too.
FROM ${BASE} AS system
ENV CEFEM_FIREDRAKE_DIR=/opt/firedrake LANG=C.UTF-8
COPY scripts/install-firedrake /opt/cefem/scripts/
RUN /opt/cefem/scripts/install-firedrake --system-only && rm -rf /var/lib/apt/lists/* && apt-get clean

# The slow stage depends on the script alone, so a change to cefem leaves it cached.
FROM system AS firedrake
# Behind a proxy that inspects TLS, mount its certificates and name their file here.
ARG PIP_CERT
RUN PIP_NO_CACHE_DIR=1 /opt/cefem/scripts/install-firedrake --without-cefem

FROM firedrake AS cefem
ARG PIP_CERT
COPY . /opt/cefem
RUN PIP_NO_CACHE_DIR=1 CEFEM_EXTRAS=dask /opt/cefem/scripts/install-firedrake

FROM system
# VTK draws without a screen through OSMesa.
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends libosmesa6 libgl1 \
    && rm -rf /var/lib/apt/lists/* && apt-get clean \
    && useradd --create-home --uid 10001 cefem \
    && install -d -m 1777 /data /cache
COPY --from=cefem /opt/firedrake /opt/firedrake
COPY --from=cefem /opt/cefem /opt/cefem
# Any user can write to /cache. Mount a volume there to keep compiled kernels between runs.
ENV PATH=/opt/firedrake/venv/bin:$PATH \
    CEFEM_ENGINE=firedrake \
    OMP_NUM_THREADS=1 \
    VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow \
    HOME=/cache \
    XDG_CACHE_HOME=/cache \
    FIREDRAKE_CACHE_DIR=/cache \
    NUMBA_CACHE_DIR=/cache/numba \
    MPLCONFIGDIR=/cache/matplotlib
USER cefem
WORKDIR /data
CMD ["python", "/opt/cefem/problems/cooks_membrane.py"]
