#!/bin/sh
# The tables of docs/performance.md, on the project's own models.
# Usage: benches/run.sh [scaling|digits|sweep|start|paths|automata]...
# With CLUSTER set to cluster.prism of the Quantitative Verification Benchmark Set, `paths` uses that model too.
. benches/common.sh
pipeline=models/pipeline.sm

scaling() {
    header '| states | transitions | build s | transient s | ns per transition and step | bytes per transition |'
    for n in 46 99 215; do
        measure info $pipeline --const N=$n
        build=$seconds
        # The difference of two horizons leaves the steps alone: 100 time units at a rate of 14.484, and their longer tail.
        measure check $pipeline --const N=$n -p 'R=? [ I=1 ]'
        short=$seconds
        measure check $pipeline --const N=$n -p 'R=? [ I=101 ]'
        step=$(calculate "($seconds - $short) * 1e9 / $transitions / 1830" 3)
        echo "| $states | $transitions | $build | $seconds | $step | $(calculate "$megabytes * 1048576 / $transitions" 0) |"
    done
}

digits() {
    header '| digits | arithmetic | seconds | times six digits |'
    for d in 6 10 25 40; do
        measure check $pipeline --const N=21 -p 'R=? [ I=200 ]' --digits $d
        [ $d -gt 6 ] || six=$seconds
        echo "| $d | $(field method) | $seconds | $(calculate "$seconds / $six" 1) |"
    done
}

sweep() {
    header '| time bounds | seconds | times the longest alone |'
    echo 'const double T; P=? [ F<=T a=N ];' > "$scratch/sweep.csl"
    for times in 200 2:2:200; do
        measure check $pipeline "$scratch/sweep.csl" --const N=46,T=$times
        [ $times != 200 ] || alone=$seconds
        echo "| $(wc -l < "$scratch/answer") | $seconds | $(calculate "$seconds / $alone" 2) |"
    done
}

start() {
    header '| runs of a small model | ms each |'
    begun=$(date +%s%N)
    for _ in $(seq 200); do "$binary" check models/repair.sm --const N=4 -p 'P=? [ F<=100 "down" ]' > /dev/null; done
    echo "| 200 | $(calculate "($(date +%s%N) - $begun) / 200e6" 1) |"
}

# A row for each until, against the first: `untils MODEL CONSTANTS NAME FORMULA...`.
untils() {
    model=$1 constants=$2 name=$3 plain=
    shift 3
    for formula in "$@"; do
        measure check "$model" --const "$constants" -p "P=? [ $formula ]"
        plain=${plain:-$seconds}
        parts=$(($(echo "$formula" | tr -cd U | wc -c) + 1))
        echo "| $name | $states | $parts | $seconds | $(calculate "$seconds / $plain" 1) | $megabytes |"
    done
}

# An until of $1 parts over 100 time units, with overlapping stages and staggered intervals.
staggered() {
    formula='a<N'
    for part in $(seq 2 "$1"); do
        [ "$part" -lt "$1" ] && stage="mod(c+$part,4)>0 | b<N" || stage='a=N'
        formula="$formula U[$((100 * (part - 2) / $1)),$((100 * part / $1))] $stage"
    done
    echo "$formula"
}

paths() {
    header '| model | states | parts | seconds | times the plain until | MB |'
    if [ -n "${CLUSTER:-}" ]; then
        for n in 64 208; do
            untils "$CLUSTER" N=$n "cluster N=$n" 'true U<=100 !"minimum"' \
                '"premium" U[0,50] "minimum" U[25,75] "minimum" & r U[50,100] !"minimum"' \
                '"premium" U[0,50] "minimum" U[25,75] true U[50,100] !"minimum"'
        done
    fi
    untils $pipeline N=46 pipeline "$(staggered 2)" "$(staggered 4)" "$(staggered 6)" "$(staggered 8)" "$(staggered 10)"
    untils $pipeline N=99 pipeline "$(staggered 2)" "$(staggered 4)"
}

automata() {
    header '| states | value | seconds | MB | bytes per state |'
    for n in 21 46 99; do
        measure check $pipeline --const N=$n --dta models/watchdog.dta --time-limit 600 \
            -p 'P=? [ dta Watchdog(gap: 3, kick: leave, GOAL: "jammed") ]'
        echo "| $states | $(field lower) | $seconds | $megabytes | $(calculate "$megabytes * 1048576 / $states" 0) |"
    done
}

[ $# -gt 0 ] || set -- scaling digits sweep start paths automata
for section in "$@"; do "$section"; done
