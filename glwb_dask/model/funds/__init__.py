"""Fund models. Each field of one becomes the setting `<name>_<field>`."""

from glwb_dask.model.funds.base import Fund
from glwb_dask.model.funds.cgmy import Cgmy
from glwb_dask.model.funds.gbm import GeometricBrownian
from glwb_dask.model.funds.merton import Merton
from glwb_dask.model.funds.nig import NormalInverseGaussian
from glwb_dask.model.funds.variance_gamma import VarianceGamma

FUNDS: dict[str, type[Fund]] = {
    "gbm": GeometricBrownian,
    "mjd": Merton,
    "vg": VarianceGamma,
    "cgmy": Cgmy,
    "nig": NormalInverseGaussian,
}
