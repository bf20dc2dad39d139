FROM python:3.11-slim

WORKDIR /source
COPY requirements.txt .
RUN pip install --no-cache-dir -r requirements.txt
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && useradd --create-home --uid 10001 heartloom

USER heartloom
WORKDIR /home/heartloom
# numba keeps compiled code here, since the package's folder is not this user's to write.
ENV NUMBA_CACHE_DIR=/home/heartloom/compiled OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
RUN heartloom compile
EXPOSE 8000
CMD ["heartloom", "gateway", "--host", "0.0.0.0"]
