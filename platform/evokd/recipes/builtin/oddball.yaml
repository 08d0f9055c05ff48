extends: speller
description: The default speller's decoder, for stimuli that are simply targets or not.
paradigm: oddball
