# From the root of the repository: docker build -f deploy/Dockerfile -t tomostream .

# The full image has a compiler, for a platform on which a dependency has no wheel.
FROM python:3.11.13-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY operators operators
COPY streams streams
RUN python -m venv /opt/tomostream && /opt/tomostream/bin/pip install --no-cache-dir .
# The decoders of flow records are compiled once and kept, which a read-only container could not do for itself.
RUN /opt/tomostream/bin/python -I -c "from streams.inputs.collectors.flows.compiled import compile_for; compile_for(['goflow2', 'goflow2_protobuf'])"

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home tomostream && install -d -o tomostream -g tomostream /config
COPY --from=build /opt/tomostream /opt/tomostream
ENV PATH=/opt/tomostream/bin:$PATH
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /tmp
EXPOSE 8660
ENTRYPOINT ["tomostream"]
CMD ["run", "/config/sites.toml", "--listen", "0.0.0.0:8660"]
