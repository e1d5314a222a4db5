import pytest

from od2n_jax.estimate.launches import program_cost
from od2n_jax.estimate.targets import TARGETS

GPU, TPU = TARGETS["gpu"], TARGETS["tpu"]
PARTS = """HloModule small, entry_computation_layout={()->s32[]}

%row (p: f32[1000000,1000], i: s32[]) -> f32[1,1000] {
  %p = f32[1000000,1000]{1,0} parameter(0)
  %i = s32[] parameter(1)
  ROOT %r = f32[1,1000]{1,0} dynamic-slice(%p, %i, %i), dynamic_slice_sizes={1,1000}
}

%two (x: s32[]) -> s32[] {
  %x = s32[] parameter(0)
  %y = s32[] copy(%x)
  ROOT %z = s32[] custom-call(%y), custom_call_target="sort"
}

%none (same: s32[]) -> s32[] {
  ROOT %same = s32[] parameter(0)
}

%body (state: (s32[], s32[])) -> (s32[], s32[]) {
  %state = (s32[], /*index=1*/s32[]{:T(128)}) parameter(0)
  %count = s32[] get-tuple-element(%state), index=0
  %step = s32[] constant(2)
  %next = s32[] add(%count, %step)
  %other = s32[] call(%count), to_apply=%two
  ROOT %after = (s32[], s32[]) tuple(%next, %other)
}

%test (now: (s32[], s32[])) -> pred[] {
  %now = (s32[], s32[]) parameter(0)
  %at = s32[] get-tuple-element(%now), index=0
  %last = s32[] constant(11)
  ROOT %go = pred[] compare(%at, %last), direction=LT
}

ENTRY %main (given: s32[], table: f32[1000000,1000]) -> s32[] {
  %given = s32[] parameter(0)
  %table = f32[1000000,1000]{1,0} parameter(1)
  %one = s32[] constant(1)
  %fixed = (s32[], s32[]) tuple(%one, %one)
  %open = (s32[], s32[]) tuple(%given, %one)
"""
LOOP = "(s32[], s32[]) while(%{}), condition=%test, body=%body"


def cost(line, target=GPU):
    return program_cost(f"{PARTS}  ROOT %result = {line}\n}}\n", target)


def counts(line, target=GPU):
    found = cost(line, target)
    return found.launches, found.waits, found.open_loops, found.branches


def test_a_loop_of_stated_length_multiplies_its_body_and_never_waits():
    stated = ', backend_config={"known_trip_count":{"n":"7"}}'
    assert counts(LOOP.format("open") + stated) == (7 * 3, 0, 0, 0)


def test_a_counting_loop_is_worked_out_and_only_a_gpu_waits_in_it():
    assert counts(LOOP.format("fixed"), TPU) == (5 * 3 + 6, 0, 0, 0)
    assert counts(LOOP.format("fixed"), GPU) == (5 * 3 + 6, 6, 0, 0)


def test_a_loop_of_unknown_length_is_counted_once_and_reported():
    assert counts(LOOP.format("open")) == (3 + 2, 2, 1, 0)


@pytest.mark.parametrize(
    "branches",
    ["branch_computations={%none, %two}", "true_computation=%two, false_computation=%none"],
)
def test_a_conditional_costs_a_wait_and_its_dearest_branch(branches):
    assert counts(f"s32[] conditional(%given, %one, %one), {branches}") == (2, 1, 0, 1)


def test_a_kernel_takes_as_long_as_what_it_reads_and_writes():
    assert cost("f32[1000000,1000]{1,0} copy(%table)").seconds == 8e9 / GPU.bytes_per_s
    one_row = "f32[1,1000]{1,0} fusion(%table, %given), kind=kLoop, calls=%row"
    assert cost(one_row).seconds == GPU.launch_s


def test_a_line_that_cannot_be_read_is_never_skipped():
    with pytest.raises(ValueError, match="Cannot read"):
        cost("something new")
