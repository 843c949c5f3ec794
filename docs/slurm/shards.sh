#!/bin/bash
#SBATCH --nodes=16 --ntasks-per-node=64 --time=12:00:00
#SBATCH --signal=B:USR1@600 --requeue --open-mode=append
out=$(sed -n '/\[_nekboost]/I,/\[[a-z]/I s/^ *out *= *\([^ #]*\).*/\1/Ip' ./*.par 2>/dev/null | tr -d '\r')
for word; do  # as for nekboost, a flag wins over the .par
    case $before,$word in --out,*) out=$word ;; *,--out=*) out=${word#*=} ;; esac
    before=$word
done
out=${out:-nekboost.out}
export SLURM_EXPORT_ENV=ALL  # else sbatch --export=NONE holds for srun too

srun --overlap --ntasks="$SLURM_NNODES" --ntasks-per-node=1 \
    nekboost "${1:-serve}" --sharded --resume --out "$out" --wait 20m "${@:2}" &
server=$!
NEKBOOST_CONNECTION=$out/connection NEKBOOST_WAIT=1200 \
    srun --overlap --kill-on-bad-exit ./nek5000 || { sleep 10; kill -USR1 $server; } &

trap 'warned=1; kill -USR1 $server' USR1  # the time limit is near
trap 'cancelled=1' TERM                   # stay while the server saves
while kill -0 $server 2>/dev/null; do wait $server; done
wait $server
code=$?
case $code in 0 | [3-8]) wait ;; esac  # the solver may still be writing

# Go on after the warning, and after losing ranks if this attempt got as far as a checkpoint.
case $cancelled,$code in
    ,5) [ "$warned" ] ;;
    ,9 | ,12) [ "$(find "$out" -name manifest.json -newer "$0")" ] ;;
    *) false ;;
esac && scontrol requeue "$SLURM_JOB_ID"
exit $code
