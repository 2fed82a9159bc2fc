static const char help[] = "Picard's iteration for -((1 + u^2) u')' = 0, u(0) = 0, u(1) = 5.\n";

#include <petscdmda.h>
#include <petscsnes.h>

static const PetscReal right_value = 5;

/* The mean of 1 + u^2 between two values, which makes the scheme exact at the nodes. */
static PetscScalar conductivity(PetscScalar a, PetscScalar b)
{
  return 1 + (a * a + a * b + b * b) / 3;
}

static PetscErrorCode residual(DMDALocalInfo *info, void *state, void *result, void *context)
{
  const PetscScalar *u = state;
  PetscScalar       *f = result;

  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    if (i == 0) f[i] = u[i];
    else if (i == info->mx - 1) f[i] = u[i] - right_value;
    else f[i] = conductivity(u[i], u[i - 1]) * (u[i] - u[i - 1]) + conductivity(u[i], u[i + 1]) * (u[i] - u[i + 1]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Not the Jacobian: the conductivity is lagged. */
static PetscErrorCode picard(DMDALocalInfo *info, void *state, Mat A, Mat P, void *context)
{
  const PetscScalar *u = state;

  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    if (i == 0 || i == info->mx - 1) PetscCall(MatSetValue(P, i, i, 1, INSERT_VALUES));
    else {
      PetscScalar left = conductivity(u[i], u[i - 1]), right = conductivity(u[i], u[i + 1]);
      PetscScalar values[]  = {-left, left + right, -right};
      PetscInt    columns[] = {i - 1, i, i + 1};

      PetscCall(MatSetValues(P, 1, &i, 3, columns, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The exact solution makes u + u^3/3 linear. */
static PetscErrorCode largest_error(Vec solution, PetscReal *error)
{
  Vec          difference;
  PetscScalar *u;
  PetscInt     first, end, size;
  PetscReal    total = right_value + PetscPowRealInt(right_value, 3) / 3;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(solution, &difference));
  PetscCall(VecCopy(solution, difference));
  PetscCall(VecGetSize(difference, &size));
  PetscCall(VecGetOwnershipRange(difference, &first, &end));
  PetscCall(VecGetArray(difference, &u));
  for (PetscInt i = 0; i < end - first; i++) u[i] = (u[i] + u[i] * u[i] * u[i] / 3) / total - (first + i) / (size - 1.0);
  PetscCall(VecRestoreArray(difference, &u));
  PetscCall(VecNorm(difference, NORM_INFINITY, error));
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  DM        grid;
  SNES      snes;
  KSP       ksp;
  Vec       solution;
  PetscInt  iterations, linear, total;
  PetscReal error;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 33, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASetFieldName(grid, 0, "u"));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, residual, NULL));
  PetscCall(DMDASNESSetJacobianLocal(grid, picard, NULL));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetErrorIfNotConverged(snes, PETSC_TRUE));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, NULL));

  PetscCall(SNESGetSolution(snes, &solution));
  PetscCall(largest_error(solution, &error));
  PetscCall(SNESGetIterationNumber(snes, &iterations));
  PetscCall(SNESGetLinearSolveIterations(snes, &linear));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetTotalIterations(ksp, &total));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error: %g\niterations: %" PetscInt_FMT "\n", (double)error, iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "linear iterations: %" PetscInt_FMT "\niterations of the ksp: %" PetscInt_FMT "\n", linear, total));
  PetscCall(SNESDestroy(&snes));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
