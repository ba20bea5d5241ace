"""The sktime forecasters, on one base that owns history, updates and panels."""
