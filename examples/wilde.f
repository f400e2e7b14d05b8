C     WILDE'S PROBLEM AS A MODEL FOR ROTAX. RUN IT WITH
C       pyport deck wilde.dat --model wilde.f
C     EACH G(I) MUST NOT BE NEGATIVE. ROTAX SUPPLIES R, WHICH GROWS
C     MORE NEGATIVE FROM STAGE TO STAGE AND SO SHARPENS THE PENALTY.
      SUBROUTINE MODEL(N,F,X,R)
      DIMENSION X(25),G(5)
      PARAMETER (WEIGHT=50.0)
      U = X(1) - 1.0
      V = X(2) - 2.0
      G(1) = X(1)
      G(2) = X(2)
      G(3) = X(1) - X(2)*X(2)
      G(4) = X(2) - EXP(-X(1))
      G(5) = X(2) - 2.0*U*U
      PENAL = 0.0
      DO 10 I = 1, 5
        PENAL = PENAL + WEIGHT*EXP(R*G(I))
   10 CONTINUE
      F = PENAL - EXP(U*U + V*V)
      RETURN
      END
