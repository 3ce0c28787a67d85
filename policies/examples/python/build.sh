#!/bin/sh
# Needs `pip install componentize-py`. The argument is the absolute path of the component to write.
cd "$(dirname "$0")" && PYTHONDONTWRITEBYTECODE=1 componentize-py --wit-path ../../../wit --world subject componentize --stub-wasi policy --output "$1"
