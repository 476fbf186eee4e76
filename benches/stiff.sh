#!/bin/sh
# The tables in docs/stiff.md.
# Usage: benches/stiff.sh [CLUSTER]
# CLUSTER is cluster.prism of the Quantitative Verification Benchmark Set (qcomp.org).
# Needs stormpy 2.0.0 in the Python that PYTHON names. Storm gets LIMIT seconds for each row.
. benches/common.sh
limit=${LIMIT:-20}

# `row MODEL CONSTANTS PROPERTY [DIGITS]`
row() {
    if timed timeout "$limit" "${PYTHON:-python3}" benches/storm_check.py "$1" "$2" "$3" 2> /dev/null; then
        storm="$(calculate "$seconds" 1) | $(sed -n 's/^value //p' "$scratch/answer" | awk '{ printf "%.6g", $1 }')"
    elif [ $? -eq 124 ]; then
        storm="> $limit | "
    else
        storm="fails | "
    fi
    measure check "$1" --const "$2" -p "$3" --digits "${4:-6}"
    name=$(basename "$1")
    property=$(echo "$3" | sed 's/|/\\|/g')
    value=$(field verdict)
    [ "$value" != null ] || value=$(field lower | awk '{ printf "%.6g", $1 }')
    echo "| ${name%.*} $2 | \`$property\`${4:+, $4 digits} | $states | $value | $(calculate "$seconds" 1) | $megabytes | $storm |"
}

pools=models/stiff/pools.sm
header '| model | property | states | value | our s | our MB | Storm s | its value |'
row $pools N=8 'P=? [ F<=87600 "down" ]'
row $pools N=8 'P=? [ F<=87600 "down" || G<=8760 !"down" ]'
row $pools N=8 'P>=0.00004831630 [ F<=87600 "down" ]'
row $pools N=8 'P>=0.00004831631 [ F<=87600 "down" ]'
row $pools N=12 'P=? [ F<=87600 "down" ]'
row $pools N=8 'R=? [ C<=87600 ]'
row models/stiff/enzyme.sm S0=300 'R=? [ I=300 ]'
row models/stiff/enzyme.sm S0=300 'P=? [ F<=480 s+c+d<=20 ]'
[ $# -eq 0 ] || row "$1" N=16 'P=? [ F<=1000000 !"minimum" ]'
row models/stiff/wear.sm N=40 'P=? [ F=10000 x=0 & y=N ]'
row models/stiff/wear.sm N=40 'P=? [ F=10000 x=0 & y=N ]' 20
row models/stiff/scales.sm '' 'S=? [ x=0 & y=N & z=0 ]'

header '| hours | seconds | times the first |'
first=
for hours in 87.6 87600 87600000; do
    measure check $pools --const N=8 -p "P=? [ F<=$hours \"down\" ]"
    first=${first:-$seconds}
    echo "| $hours | $(calculate "$seconds" 2) | $(calculate "$seconds / $first" 1) |"
done
