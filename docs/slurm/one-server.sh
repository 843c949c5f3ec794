#!/bin/bash
#SBATCH --nodes=1 --ntasks-per-node=32 --time=12:00:00
#SBATCH --signal=B:USR1@600 --requeue --open-mode=append
out=$(sed -n '/\[_nekboost]/I,/\[[a-z]/I s/^ *out *= *\([^ #]*\).*/\1/Ip' ./*.par 2>/dev/null | tr -d '\r')
for word; do  # as for nekboost, a flag wins over the .par
    case $before,$word in --out,*) out=$word ;; *,--out=*) out=${word#*=} ;; esac
    before=$word
done
out=${out:-nekboost.out}

nekboost "${1:-run}" --resume --out "$out" "${@:2}" -- srun --kill-on-bad-exit ./nek5000 &
server=$!

trap 'warned=1; kill -USR1 $server' USR1  # the time limit is near
trap 'cancelled=1' TERM                   # stay while the server saves
while kill -0 $server 2>/dev/null; do wait $server; done
wait $server
code=$?

# Go on after the warning, and after losing ranks if this attempt got as far as a checkpoint.
case $cancelled,$code in
    ,5) [ "$warned" ] ;;
    ,9 | ,12) [ "$(find "$out" -name manifest.json -newer "$0")" ] ;;
    *) false ;;
esac && scontrol requeue "$SLURM_JOB_ID"
exit $code
