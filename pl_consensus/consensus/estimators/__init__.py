"""The estimators of Liu and Ihler (2012), "the paper" in this package, in the order to read them.

    in the paper                              here
    ----------------------------------------  ---------------------------------------------------
    3    the local estimator (3)              local_fit.Learner.fit, on objective.LocalObjective
    3.1  linear (4) and max (5) consensus     one_step.combine
    4.1  their weights, Prop. 4.4, 4.6, 4.7   one_step.shares
    3.2  ADMM for (6), at one sensor          admm.AdmmSensor
         its rounds, in one process           lockstep.rounds
         (this project's extension)           neighbourhood.correct

    and outside this folder
    2.2  scores s and their covariance V      consensus/scores.py
    2.3  the joint MPLE (2) and the MLE       consensus/references/joint.py, mle.py
    3.2  ADMM's rounds between nodes          protocol/agreement/admm.py
    4    matrix consensus (7) and (8)         consensus/references/matrix.py
    4    asymptotic variances, Theorem 4.1    consensus/analysis/asymptotics.py
    5    the experiments                      consensus/analysis/trials.py

`consensus/agreement.py` runs whichever method is asked for.

The paper maximises a mean log-likelihood. The code minimises a loss, the negative sum. So its
Hessians, weights and penalties rho are n times the paper's, and a sensor with more rows counts
for more. A `Parameter` is the paper's alpha, its owners are the sensors i in alpha, and an owner's
`Vote` holds its estimate and its weight w.
"""
