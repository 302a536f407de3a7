"""The tuned numbers by which `auto` and policy evaluation choose, with their reasons.

They affect only the speed, never the bounds. A cost "in sweeps" is in sweeps of SSA.
"""

# How auto opens
ONE_WAY = 0.8  # of the moves: if so many go one way, a sweep against them reads mostly new values
ONE_WAY_MOST_COST = 3  # in sweeps: it takes a few such sweeps to show whether they pay
ONE_WAY_FEEDBACK = 0.25  # of the states: with more, errors come round again too strongly
ONE_WAY_GAIN = 4  # a sweep must narrow the bounds by this factor, as policy iteration would
WORTH_A_SEARCH = 10_000  # the work of a sweep: below it, a search of the graph costs several sweeps
FEWEST_COMPONENTS = 16  # with fewer, solving them in turn gains less than finding them costs
COMPONENTS_MOST_COST = 3  # in sweeps: a pass over the components does not share rows
COMPONENT_TRIAL = 8  # sweeps: a component that has not gained a digit in as many is slow
USUAL_REWARD = 0.75  # of the states: if so many have one best reward, the others set the values
DEEP = 12  # moves to reach NEIGHBOURS states; where a model mixes, their number doubles with each
NEIGHBOURS = 512
BEST_PRIZES = 0.5  # of the best reward: a pass outward starts at these, and finds lesser ones later

# A total reward, component by component
COMPONENT_SWEEPS = 100  # cost about as much as Newton's method on a component,
SPARE_WORK = 30_000  # and this much work as setting that up;
COMPONENT_WORK = 200_000_000  # but one call of the kernel cannot be interrupted
TO_AND_FRO = 3  # sweeps each way in a round of it, which alone carries a change one move
NEWTON_ROUNDS, NEWTON_SWEEPS = 40, 250  # by then, a start from outward would have done better
MODEST_FILL = 100  # multiply-adds a nonzero: what its Gaussian elimination may take
HARD_COMPONENTS = 7  # each costs a pass over all states, so any more are solved together
MOST_OF_A_MODEL = 0.7  # of the states: cutting out so many gains less than the copy costs

# How it sweeps
WORTH_SHARING = 1.5  # pairs a row: with fewer, looking up a shared row costs more than it saves
GAUSS_SEIDEL_MOST_COST = 30  # in sweeps: one that costs more is like a whole run
CACHED_NONZEROS = 1_000_000  # more do not fit the caches, so a copy of a policy's rows pays,
POLICY_COPIES = 3  # if the model is so many times as large as that copy
DENSE = 0.5  # of a full matrix: then reading its zeros costs less than reading indices
SHORT_ROWS = 3  # entries: with so few, guessing where each row ends takes most of the time
COPY_PERIODS = 30  # copying the rows in either way takes as long as so many sweeps save

# How exactly it evaluates a policy
LOOSEST, TIGHTEST = 0.1, 1e-3  # the share of the gap that an evaluation leaves
PROVISIONAL_ROUNDS = 3  # the first policies are soon replaced, so they get only cheap steps:
CHEAP_STEP = 4  # those of which so many cost no more than a sweep
DAMPING = 0.01  # of the relative residual: the chance of ending that is added where steps are free
LONG_STALL = 8  # slow rounds: by then inexact evaluations are the likely cause

# When it adds Gauss-Seidel sweeps, in rounds that have not halved the gap
SWEEPS_SOON = 1  # where they surely help,
SWEEPS_LATER = 3  # where they may,
SWEEPS_LATE = 8  # and where rounds are so cheap that they hardly can
ORDERING_COST = 40  # in sweeps: what computing the order of GSO takes
POLICY_SWEEPS = 12  # that follow each and keep to its policy; copying its rows costs about two
POLICY_SWEEPS_COPY = 10  # in sweeps: the largest such copy, in which no row is shared
USELESS_DIRECTION = 0.05  # of the other direction's gain
STEADY_GAIN = 0.7  # gains within this factor of each other are the slow decay that evaluation cures

# VI steps, in an evaluation
SLOW_RATE = 0.75  # a step that shrinks the span of the change by this factor always pays,
HALVINGS = 5  # and so do 2^5 steps in all, which cost about as much as setting up another solver
SMALL_STEP = 50_000  # work: with less, the interpreter would take as long as the step
ROUND_OVERHEAD = 8_000  # the interpreter's share of a round, as work
LONG_STEP = 100  # work a state: beside that, Anderson acceleration costs next to nothing
MOST_MIXED = 4_000_000  # states: it keeps fourteen vectors, and these would take gigabytes
FEW_ROWS = 4  # states a distinct row: then steps on the rows alone repay a copy of them

# Gaussian elimination and Krylov steps, in an evaluation
MIXED_COPY = 10  # in sweeps: the largest chain of a logit policy that is worth storing
CHEAP_FILL = 3  # multiply-adds a nonzero, with which elimination beats the other two,
CHEAP_ELIMINATION = 5_000  # and so many more, which cost no more than a call
LONGEST_ELIMINATION = 500_000_000  # multiply-adds: one attempt cannot be interrupted
MOST_FILL = 8_000_000  # entries, about 100 MB
FACTORING_COST, FACTORS_ROOM = 700, 30  # SuperLU's work and its entries, for each nonzero of a grid
WIDEST_FACTORED = 1_000  # states that most moves skip: with more, even its ordering takes long
RETRY_ELIMINATION = 6  # when Krylov steps have cost so many times its last, failed, attempt
IDLE_KRYLOV_STEPS = 100  # without a better residual; then BiCGSTAB starts again,
MOST_PLAIN_STEPS = 64  # after ever more steps that cannot fail, up to so many;
VAIN_RESTARTS = 24  # and it gives up after so many starts that do not halve its least residual

# When a period's rows are stored: one policy's, or all. Each waits until it would have been repaid
MOST_EXPANDED = 20_000_000  # nonzeros: storing them takes a gigabyte,
STORING_COST = 60  # and this much work for each
LITTLE_GAIN = 4  # in sweeps of the plan: Gauss-Seidel and the graph make up for such a stored sweep
LONG_RUN = 100_000_000  # work: in a shorter run, nobody waits
