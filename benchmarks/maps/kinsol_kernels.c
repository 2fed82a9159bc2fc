/* Optimised loops for the vector operations in KINSOL's fixed-point step.

   Debian compiles SUNDIALS without optimisation, and timing that would flatter us. */

#include <math.h>
#include <nvector/nvector_parallel.h>

#define EACH(v) for (sunindextype i = 0; i < NV_LOCLENGTH_P(v); i++)

static void linear_sum(double a, N_Vector u, double b, N_Vector v, N_Vector out)
{
  double *x = NV_DATA_P(u), *y = NV_DATA_P(v), *z = NV_DATA_P(out);
#pragma omp simd
  EACH(u) z[i] = a * x[i] + b * y[i];
}

static void scale(double a, N_Vector u, N_Vector out)
{
  double *x = NV_DATA_P(u), *z = NV_DATA_P(out);
#pragma omp simd
  EACH(u) z[i] = a * x[i];
}

static void product(N_Vector u, N_Vector v, N_Vector out)
{
  double *x = NV_DATA_P(u), *y = NV_DATA_P(v), *z = NV_DATA_P(out);
#pragma omp simd
  EACH(u) z[i] = x[i] * y[i];
}

static double max_norm(N_Vector u)
{
  double *x = NV_DATA_P(u), most = 0;
#pragma omp simd reduction(max : most)
  EACH(u) most = fabs(x[i]) > most ? fabs(x[i]) : most;
  MPI_Allreduce(MPI_IN_PLACE, &most, 1, MPI_DOUBLE, MPI_MAX, NV_COMM_P(u));
  return most;
}

static double local_dot(N_Vector u, N_Vector v)
{
  double *x = NV_DATA_P(u), *y = NV_DATA_P(v), sum = 0;
#pragma omp simd reduction(+ : sum)
  EACH(u) sum += x[i] * y[i];
  return sum;
}

static int local_dots(int count, N_Vector u, N_Vector *others, double *sums)
{
  for (int k = 0; k < count; k++) sums[k] = local_dot(u, others[k]);
  return 0;
}

static int dots(int count, N_Vector u, N_Vector *others, double *sums)
{
  local_dots(count, u, others, sums);
  return MPI_Allreduce(MPI_IN_PLACE, sums, count, MPI_DOUBLE, MPI_SUM, NV_COMM_P(u));
}

static double dot(N_Vector u, N_Vector v)
{
  double sum;
  dots(1, u, &v, &sum);
  return sum;
}

static int combination(int count, double *weights, N_Vector *terms, N_Vector out)
{
  if (count == 1) scale(weights[0], terms[0], out);
  else linear_sum(weights[0], terms[0], weights[1], terms[1], out);
  for (int k = 2; k < count; k++) linear_sum(1, out, weights[k], terms[k], out);
  return 0;
}

/* Clones of the vector inherit these. */
void use_optimised_kernels(N_Vector vector)
{
  N_Vector_Ops ops = vector->ops;
  ops->nvlinearsum = linear_sum;
  ops->nvscale = scale;
  ops->nvprod = product;
  ops->nvmaxnorm = max_norm;
  ops->nvdotprod = dot;
  ops->nvdotprodlocal = local_dot;
  ops->nvdotprodmulti = dots;
  ops->nvdotprodmultilocal = local_dots;
  ops->nvlinearcombination = combination;
}
