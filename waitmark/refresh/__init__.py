"""The parts of a refresh that need no Prefect: releases, versions, gating, the models and publishing."""
