"""The sktime and scikit-learn transformers, and the public decompositions."""
