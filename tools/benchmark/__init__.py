"""Measures Gorgeous beside DiskANN and HNSW. tools/benchmark.sh runs it."""
