"""Which of ten measurements predict how diabetes progresses? It needs the extra `select`.

The data is that of Efron, Hastie, Johnstone and Tibshirani (2004), and ships with scikit-learn.
"""

from sklearn.datasets import load_diabetes

from streamcov import stats

diabetes = load_diabetes()
X, y = diabetes.data, diabetes.target
methods = stats.forward_selection, stats.lasso, stats.lasso_ols, stats.adaptive_lasso
for method in methods:
    chosen = method(X, y).features
    names = ", ".join(diabetes.feature_names[column] for column in chosen)
    error = stats.ols(X[:, chosen], y).loo_error
    print(f"{method.__name__}: {names} (leave-one-out error {error:.0f})")
print(f"all ten columns: leave-one-out error {stats.ols(X, y).loo_error:.0f}")
