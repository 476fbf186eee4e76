#!/bin/sh
# The comparison with Storm in docs/performance.md and the README.
# Usage: benches/storm.sh FOLDER [PATTERN]
# FOLDER holds models of the Quantitative Verification Benchmark Set (qcomp.org), at any depth.
# PATTERN, for `grep -E`, picks rows. Needs stormpy 2.0.0 in the Python that PYTHON names.
. benches/common.sh
folder=${1:?give the folder of the benchmark models}
pattern=${2:-.}

# The model, its constants and the property, parted by semicolons.
questions() {
    cat <<'END'
cluster;N=64;P=? [ F<=2000 !"minimum" ]
cluster;N=128;P=? [ F[20,20] !"minimum" ]
embedded;MAX_COUNT=8;P=? [ F<=(720*3600) "down" ]
majority;;P=? [ F<=2100 ((EE > 40) & (CC < 20)) ]
tandem;c=1023;P=? [ F<=0.2 sc=c ]
polling.15;;P=? [ !(s=2 & a=1) U (s=1 & a=1) ]
cluster;N=128;S=? [ "premium" ]
fms;n=5;R{"productivity"}=? [ S ]
kanban;t=4;R{"throughput"}=? [ S ]
mapk_cascade;N=3;R{"reactions"}=? [ C<=30 ]
mapk_cascade;N=4;R{"time"}=? [ F kpp=N ]
polling.15;;R{"served"}=? [ C<=2 ]
tandem;c=255;R{"customers"}=? [ S ]
tandem;c=511;R=? [ I=0.2 ]
END
}

fail() {
    echo "$1" >&2
    exit 1
}

holds() {
    awk "BEGIN { exit !($1) }"
}

# `storm MODEL CONSTANTS PROPERTY` sets `seconds`, `megabytes` and `value`.
storm() {
    timed "${PYTHON:-python3}" benches/storm_check.py "$@" || fail "Storm gives no answer to $3"
    value=$(sed -n 's/^value //p' "$scratch/answer")
}

# What Python needs to start is not Storm's cost. The second run has the files in the cache.
for _ in 1 2; do storm models/repair.sm N=1 'S=? [ "down" ]'; done
idle_seconds=$seconds
idle_megabytes=$megabytes
# Storm's memory is left out below this, where it is lost in Python's own.
least_megabytes=50

compare() {
    model=$(find -L "$folder" -name "$1.prism" | sort | head -n 1)
    [ -n "$model" ] || fail "there is no $1.prism in $folder"
    storm "$model" "$2" "$3"
    storm_seconds=$(calculate "$seconds - $idle_seconds" 3)
    storm_megabytes=$((megabytes - idle_megabytes))
    [ "$storm_megabytes" -gt $least_megabytes ] || storm_megabytes=
    # The program fails, and this script with it, unless six digits are proved.
    measure check "$model" --const "$2" -p "$3"
    holds "($value - $(field lower))^2 <= (1e-3 * $value)^2" ||
        fail "Storm's $value is not near our $(field lower), so the two read $3 differently"
    ratio=$(calculate "$storm_seconds / $seconds" 1)
    echo "| $1 $2 | \`$3\` | $storm_seconds | $seconds | $ratio | $storm_megabytes | $megabytes |"
    echo "$storm_seconds $seconds" >> "$scratch/times"
    [ -z "$storm_megabytes" ] || echo "$storm_megabytes $megabytes" >> "$scratch/memories"
}

# The geometric mean of the ratios of the two columns of a file.
mean() {
    touch "$1"
    awk '{ sum += log($1 / $2) } END { if (NR) printf "%.1f", exp(sum / NR); else printf "none" }' "$1"
}

questions | grep -E -- "$pattern" > "$scratch/questions" || fail "no row matches $pattern"
header '| model | property | Storm s | our s | ratio | Storm MB | our MB |'
while IFS=';' read -r name constants property <&3; do
    compare "$name" "$constants" "$property"
done 3< "$scratch/questions"
printf '\nStorm over lindemann, in geometric mean: time %s, memory %s\n' \
    "$(mean "$scratch/times")" "$(mean "$scratch/memories")"
