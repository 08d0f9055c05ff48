extends: embedding-eegnet
description: The default imagery decoder. Euclidean alignment, a frozen EEGNet and logistic regression.
preprocessing: {scaling: align}
