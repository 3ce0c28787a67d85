#!/bin/sh
# Needs `npm install @bytecodealliance/jco`. The argument is the absolute path of the component to write.
cd "$(dirname "$0")" && jco componentize policy.js --wit ../../../wit --world-name subject --disable all --out "$1"
