from bbp_spatialcorr import Ensemble
from bbp_spatialcorr.options import merged_options
from bbp_spatialcorr.validation.stored import stored_study


def study_of(stations, folder, seed, options, limit=None, inputs=None):
    given = merged_options(seed=seed, **options)
    return stored_study(Ensemble.of_arguments(stations, folder, given, with_originals=True), limit, inputs)
